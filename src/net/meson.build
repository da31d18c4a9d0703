sources += files(
  'address.c',
  'connection.c',
  'epoll.c',
  'listen.c',
  'loop.c',
  'network.c',
  'outbox.c',
  'uring.c',
)
