sources += files(
  'acl.c',
  'commands.c',
  'declarations.c',
  'denials.c',
  'login.c',
  'selector.c',
  'user.c',
)
