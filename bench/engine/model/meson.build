# The library is built again with a call before each access to memory: see hooks.c.
tracing = [
  '-fsanitize=thread',
  '--param=tsan-instrument-func-entry-exit=0',
  '-Wno-tsan',
  '-include', meson.current_source_dir() / 'traced.h',
]

# The linter checks a source once for each time that it is compiled under its own name, so this
# build compiles files that only include the sources.
includer = generator(find_program('printf'),
  arguments: ['#include <%s>', '@INPUT@'],
  output: '@PLAINNAME@',
  capture: true,
)
distinct_sources = []
foreach source : sources
  if source not in distinct_sources
    distinct_sources += source
  endif
endforeach

# With link-time optimization, the calls would be added by the link that also adds ThreadSanitizer.
traced_options = ['b_lto=false', 'debug=true']
traced_library = static_library('traced-skerry',
  includer.process(distinct_sources, preserve_path_from: meson.project_source_root()),
  c_args: tracing + ['-I' + meson.project_build_root()],
  include_directories: includes,
  dependencies: libraries,
  override_options: traced_options,
  build_by_default: false,
)

# libbacktrace comes with GCC, and the linter does not know where GCC keeps its header.
header = run_command(compiler.cmd_array(), '-print-file-name=include/backtrace.h', check: true)
configure_file(input: header.stdout().strip(), output: 'backtrace.h', copy: true)

benchmark_programs += executable('engine-model',
  files('caches.c', 'hooks.c', 'machine.c', 'model.c', 'sites.c', 'trace.c'),
  include_directories: includes,
  link_with: [rig, traced_library],
  dependencies: [libraries, backtrace],
  override_options: traced_options,
  build_by_default: false,
)
