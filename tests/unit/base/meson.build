sources = files('buffer_test.c', 'path_test.c', 'text_test.c')
needs = [base_layer]
