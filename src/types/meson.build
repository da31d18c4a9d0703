sources += files(
  'hash.c',
  'list.c',
  'list_block.c',
  'list_deque.c',
  'set.c',
  'string.c',
  'value.c',
  'zset.c',
  'zset_packed.c',
)
