criterion = dependency('criterion', required: get_option('tests'), include_type: 'system')
if not criterion.found()
  subdir_done()
endif

subdir('unit')
subdir('faults')
subdir('fuzz')
