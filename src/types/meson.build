sources += files(
  'hash.c',
  'list.c',
  'list_block.c',
  'list_deque.c',
  'set.c',
  'bitmap.c',
  'hyperloglog.c',
  'hyperloglog_sparse.c',
  'string.c',
  'value.c',
  'zset.c',
  'zset_packed.c',
)
