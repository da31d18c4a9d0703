sources += files(
  'digest.c',
  'encode.c',
  'encode_stream.c',
  'listpack.c',
  'put.c',
  'writer.c',
)
