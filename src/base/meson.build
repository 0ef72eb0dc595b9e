sources = files(
  'buffer.c',
  'clock.c',
  'error.c',
  'log.c',
  'text.c',
)
needs = [glib, threads]
