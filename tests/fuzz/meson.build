# scripts/fuzz builds these with clang. Any other build only compiles them.
fuzzers = {
  'label': [backend_layer],
  'options': [fuse_layer],
  'record': [meta_layer],
  'request': [control_layer],
}

foreach name, layers : fuzzers
  if '-fsanitize=fuzzer-no-link' in get_option('c_args')
    executable(name, name + '_fuzz.c', dependencies: layers, link_args: '-fsanitize=fuzzer')
  else
    static_library(name, name + '_fuzz.c', dependencies: layers)
  endif
endforeach
