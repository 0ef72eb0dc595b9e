sources = files(
  'cheapest.c',
  'code.c',
  'greedy.c',
  'layout.c',
  'matrix.c',
  'schedule.c',
  'tolerance.c',
)
needs = [base_layer]
