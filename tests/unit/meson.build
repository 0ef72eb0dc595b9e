# One Criterion program for each folder, which sets `sources` and `needs`.
foreach name : ['base', 'code', 'plan', 'backend', 'meta', 'store', 'fs', 'control', 'sim']
  subdir(name)
  program = executable('test-' + name, sources, dependencies: [criterion, needs])
  test(name, program, suite: 'unit', timeout: 300)
endforeach
