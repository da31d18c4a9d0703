sources += files(
  'families.c',
)
