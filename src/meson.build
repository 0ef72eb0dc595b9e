threads = dependency('threads')
glib = dependency('glib-2.0', version: '>= 2.68', include_type: 'system')
isal = dependency('libisal', include_type: 'system')
sqlite = dependency('sqlite3', version: '>= 3.35', include_type: 'system')
zstd = dependency('libzstd', include_type: 'system')
uuid = dependency('uuid', include_type: 'system')
json = dependency('json-c', include_type: 'system')
fuse = dependency('fuse3', version: '>= 3.10', include_type: 'system')
maths = cc.find_library('m', required: false)

# Each folder sets `sources`, and in `needs` the layers and libraries that it may call. It becomes
# the dependency NAME_layer.
foreach name : [
  'base',
  'code',
  'plan',
  'backend',
  'meta',
  'store',
  'upkeep',
  'fs',
  'control',
  'fuse',
  'sim',
]
  subdir(name)
  layer = static_library(
    'corefs-' + name,
    sources,
    c_args: strict,
    include_directories: headers,
    dependencies: needs,
  )
  set_variable(
    name + '_layer',
    declare_dependency(link_with: layer, include_directories: headers, dependencies: needs),
  )
endforeach
