sources += files(
  'set.c',
  'string.c',
  'value.c',
)
