sources = files()
needs = [code_layer, uuid]
