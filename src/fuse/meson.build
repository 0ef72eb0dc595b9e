sources = files(
  'background.c',
  'data_requests.c',
  'inode_requests.c',
  'listing_requests.c',
  'mountpoint.c',
  'name_requests.c',
  'options.c',
  'requests.c',
  'session.c',
  'workers.c',
)
needs = [fs_layer, fuse]
