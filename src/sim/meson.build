sources = files()
needs = [plan_layer, json, maths]
