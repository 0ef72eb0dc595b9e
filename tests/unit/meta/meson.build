sources = files('commit_test.c', 'extents_test.c', 'map_test.c', 'record_test.c')
needs = [meta_layer, declare_dependency(include_directories: '../../../src/meta')]
