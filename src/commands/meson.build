sources += files(
  'deadline.c',
  'families.c',
  'list.c',
  'multi_pop.c',
  'sample.c',
  'scan.c',
)
