sources += files(
  'address.c',
  'connection.c',
  'epoll.c',
  'http.c',
  'listen.c',
  'loop.c',
  'network.c',
  'outbox.c',
  'tls.c',
  'tls_client.c',
  'tunnel.c',
  'uring.c',
)
