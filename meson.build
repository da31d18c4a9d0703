project('skerry', 'c',
  version: '0.1.0',
  meson_version: '>= 1.0',
  default_options: [
    'c_std=c17',
    'buildtype=release',
    'debug=true',
    'warning_level=2',
    'b_lto=true',
    'b_pie=true',
  ],
)

compiler = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-DSKERRY_VERSION="@0@"'.format(meson.project_version()),
  compiler.get_supported_arguments(
    '-Wconversion',
    '-Wformat=2',
    '-Wmissing-prototypes',
    '-Wshadow',
    '-Wstrict-prototypes',
    '-Wvla',
    '-Wno-missing-field-initializers',
    '-fstack-protector-strong',
    # Scores and distances must round the same way on every CPU.
    '-ffp-contract=off',
  ),
  language: 'c',
)

includes = include_directories('include')
libraries = [
  dependency('threads'),
  dependency('libcrypto', version: '>= 3.0'),
  dependency('libisal', version: '>= 2.30'),
  dependency('liblzf', version: '>= 3.6', include_type: 'system'),
  dependency('libsystemd'),
  dependency('libssl', version: '>= 3.0'),
  dependency('liburing', version: '>= 2.3'),
  dependency('libxxhash', version: '>= 0.8.1').partial_dependency(compile_args: true),
  # Its pkg-config file asks for the plain Lua 5.1, whose place LuaJIT takes.
  compiler.find_library('lua5.1-cjson'),
  dependency('luajit', version: '>= 2.1', include_type: 'system'),
  compiler.find_library('m'),
]
if get_option('allocator') == 'jemalloc'
  libraries += dependency('jemalloc', version: '>= 5.3')
  add_project_arguments('-DSKERRY_JEMALLOC', language: 'c')
endif

subdir('src')

skerry_library = static_library('skerry', sources,
  include_directories: includes,
  dependencies: libraries,
)
skerry = declare_dependency(
  link_with: skerry_library,
  include_directories: includes,
  dependencies: libraries,
)

server = executable('skerry-server', 'src/server/main.c', dependencies: skerry, install: true)
install_man('packaging/skerry-server.1')

criterion = dependency('criterion', version: '>= 2.4', required: get_option('tests'))
if criterion.found()
  subdir('tests')
endif

subdir('bench')
