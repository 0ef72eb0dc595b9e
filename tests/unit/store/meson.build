sources = files('commit_test.c')
needs = [upkeep_layer]
