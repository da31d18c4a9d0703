sources += files(
  'deadline.c',
  'families.c',
  'scan.c',
  'multi_pop.c',
)
