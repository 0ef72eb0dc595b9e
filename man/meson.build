# Each NAME.SECTION.md here becomes a manual page.
lowdown = find_program('lowdown', required: false)
if not lowdown.found()
  warning('lowdown is missing, so the manual pages are not built')
  subdir_done()
endif

listing = run_command('ls', meson.current_source_dir(), check: true)
foreach source : listing.stdout().split()
  if not source.endswith('.md')
    continue
  endif
  name = source.split('.')[0]
  section = source.split('.')[1]
  custom_target(
    input: source,
    output: '@BASENAME@',
    command: [
      lowdown,
      '-s',
      '-Tman',
      '--out-no-smarty',
      '--parse-no-super',
      '-Mtitle=' + name.to_upper(),
      '-Msection=' + section,
      '-Msource=corefs ' + meson.project_version(),
      '-Mvolume=corefs manual',
      '-o',
      '@OUTPUT@',
      '@INPUT@',
    ],
    install: true,
    install_dir: get_option('mandir') / 'man' + section,
  )
endforeach

foreach alias, name : aliases
  install_symlink(
    alias + '.8',
    pointing_to: '../man1' / name + '.1',
    install_dir: get_option('mandir') / 'man8',
  )
endforeach
