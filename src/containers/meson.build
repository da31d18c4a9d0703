sources += files(
  'choice.c',
  'integers.c',
  'packed.c',
  'table.c',
)
