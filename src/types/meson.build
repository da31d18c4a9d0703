sources += files(
  'string.c',
  'value.c',
)
