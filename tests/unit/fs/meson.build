sources = files('acl_test.c', 'options_test.c', 'row_buffer_test.c')
needs = [fuse_layer, declare_dependency(include_directories: '../../../src/fs')]
