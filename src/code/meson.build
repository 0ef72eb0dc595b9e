sources = files(
  'checksum.c',
  'reed_solomon.c',
  'xor.c',
)
needs = [base_layer, isal]
