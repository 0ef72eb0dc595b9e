sources = files(
  'buffer.c',
  'clock.c',
  'errand.c',
  'error.c',
  'log.c',
  'path.c',
  'process.c',
  'text.c',
)
needs = [glib, threads]
