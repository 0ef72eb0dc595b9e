sources = files('code_test.c', 'fetch_test.c', 'layout_test.c', 'repair_test.c', 'support.c')
needs = [plan_layer]
