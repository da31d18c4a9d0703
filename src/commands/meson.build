sources += files(
  'families.c',
  'multi_pop.c',
)
