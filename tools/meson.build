commands = {
  'corefs': [fuse_layer, control_layer],
  'corefs-ctl': [control_layer],
  'corefs-fsck': [control_layer],
  'corefs-mkfs': [control_layer],
  'corefs-sim': [sim_layer],
}

bindir = get_option('prefix') / get_option('bindir')
completions = get_option('datadir') / 'bash-completion/completions'
install_data('completion.bash', rename: 'corefs', install_dir: completions)

foreach name, layers : commands
  executable(name, name + '.c', c_args: strict, dependencies: layers, install: true)
  if name != 'corefs'
    install_symlink(name, pointing_to: 'corefs', install_dir: completions)
  endif
endforeach

# The names that mkfs(8) and fsck(8) look for. An fstab line gives its type as fuse.corefs.
aliases = {
  'mkfs.corefs': 'corefs-mkfs',
  'fsck.corefs': 'corefs-fsck',
  'fsck.fuse.corefs': 'corefs-fsck',
}
side_by_side = get_option('bindir') == 'bin' and get_option('sbindir') == 'sbin'
foreach alias, name : aliases
  install_symlink(
    alias,
    pointing_to: (side_by_side ? '../bin' : bindir) / name,
    install_dir: get_option('sbindir'),
  )
endforeach

configure_file(
  input: 'corefs@.service.in',
  output: 'corefs@.service',
  configuration: {'BINDIR': bindir},
  install_dir: 'lib/systemd/system',
)
