sources = files()
needs = [store_layer]
