sources = files()
needs = [fs_layer, fuse]
