sources = files(
  'acl.c',
  'attributes.c',
  'directory.c',
  'file.c',
  'flush.c',
  'fs.c',
  'intake.c',
  'names.c',
  'node.c',
  'numbers.c',
  'pending.c',
  'ranges.c',
  'rename.c',
  'row_buffer.c',
  'xattr.c',
)
needs = [upkeep_layer]
