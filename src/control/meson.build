sources = files()
needs = [upkeep_layer, json]
