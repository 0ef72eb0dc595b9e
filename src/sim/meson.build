sources = files(
  'advise.c',
  'chance.c',
  'commands.c',
  'loss.c',
  'options.c',
  'patterns.c',
  'resilience.c',
  'scheme.c',
  'show_plan.c',
  'table.c',
  'traffic.c',
)
needs = [plan_layer, json, maths]
