sources = files('model_test.c')
needs = [sim_layer]
