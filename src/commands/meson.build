sources += files(
  'deadline.c',
  'families.c',
  'sample.c',
  'scan.c',
  'multi_pop.c',
)
