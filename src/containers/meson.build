sources += files(
  'packed.c',
  'table.c',
)
