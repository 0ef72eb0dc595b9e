sources = files(
  'batch.c',
  'directory.c',
  'disk.c',
  'fleet.c',
  'handle.c',
  'label.c',
  'monitor.c',
  'perform.c',
  'probe.c',
  'queue.c',
)
needs = [code_layer, uuid]
