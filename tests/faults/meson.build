# Preloaded ahead of the sanitizers' own library, so it is built without them.
shared_module(
  'faults',
  'shim.c',
  dependencies: cc.find_library('dl', required: false),
  override_options: ['b_sanitize=none'],
)
