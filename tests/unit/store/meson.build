sources = files('commit_test.c', 'read_test.c')
needs = [upkeep_layer]
