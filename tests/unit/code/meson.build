sources = files('codec_test.c')
needs = [code_layer, plan_layer]
