sources += files(
  'set.c',
  'string.c',
  'value.c',
  'zset.c',
  'zset_packed.c',
)
