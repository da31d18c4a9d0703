sources += files(
  'reply.c',
  'request.c',
)
