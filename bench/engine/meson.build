rig_sources = files('flags.c', 'rig.c', 'workload.c')

benchmark_programs += executable('engine-bench', rig_sources, 'bench.c', 'cores_real.c', 'samples.c',
  include_directories: '../../src',
  dependencies: skerry,
  build_by_default: false,
)
