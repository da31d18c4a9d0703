sources += files(
  'btree.c',
  'choice.c',
  'integers.c',
  'packed.c',
  'table.c',
)
