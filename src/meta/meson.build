sources = files()
needs = [backend_layer, plan_layer, sqlite, zstd]
