sources += files(
  'blob.c',
  'buffer.c',
  'clock.c',
  'glob.c',
  'keyhash.c',
  'log.c',
  'memory.c',
  'number.c',
  'random.c',
  'settings.c',
  'vector.c',
  'words.c',
)
