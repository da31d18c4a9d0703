# Each program links it with its own build of the library, and its own cores.
rig = static_library('rig', files('flags.c', 'rig.c', 'workload.c'),
  include_directories: [includes, '../../src'],
  override_options: ['b_lto=false'],
  build_by_default: false,
)

benchmark_programs += executable('engine-bench',
  files('bench.c', 'cores_real.c', 'costs.c', 'samples.c'),
  link_with: rig,
  dependencies: skerry,
  build_by_default: false,
)

backtrace = compiler.find_library('backtrace', has_headers: 'backtrace.h', required: false)
if compiler.get_id() == 'gcc' and get_option('b_sanitize') == 'none' and backtrace.found()
  subdir('model')
endif
