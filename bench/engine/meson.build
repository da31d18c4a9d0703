rig_sources = files('flags.c', 'rig.c', 'workload.c')
rig_includes = include_directories('../../src') # for the settings' defaults

benchmark_programs += executable('engine-bench',
  rig_sources,
  files('bench.c', 'cores_real.c', 'costs.c', 'samples.c'),
  include_directories: rig_includes,
  dependencies: skerry,
  build_by_default: false,
)

backtrace = compiler.find_library('backtrace', required: false)
if compiler.get_id() == 'gcc' and get_option('b_sanitize') == 'none' and backtrace.found()
  subdir('model')
endif
