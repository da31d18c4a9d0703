sources += files(
  'garbage.c',
  'interest.c',
  'key.c',
  'shard.c',
  'usage.c',
  'victims.c',
  'walk.c',
)
