sources += files(
  'interest.c',
  'key.c',
  'shard.c',
  'walk.c',
)
