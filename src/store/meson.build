sources = files()
needs = [meta_layer]
