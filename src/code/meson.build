sources = files()
needs = [base_layer, isal]
