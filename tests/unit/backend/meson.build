sources = files('fleet_test.c', 'label_test.c')
needs = [backend_layer]
