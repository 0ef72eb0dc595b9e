commands = {
  'corefs': [fuse_layer, control_layer],
  'corefs-ctl': [control_layer],
  'corefs-fsck': [control_layer],
  'corefs-mkfs': [control_layer],
  'corefs-sim': [sim_layer],
}

foreach name, layers : commands
  if import('fs').exists(name + '.c')
    executable(name, name + '.c', c_args: strict, dependencies: layers, install: true)
  endif
endforeach
