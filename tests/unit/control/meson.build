sources = files('report_test.c', 'request_test.c')
needs = [
  control_layer,
  declare_dependency(include_directories: include_directories('../../../src/control')),
]
