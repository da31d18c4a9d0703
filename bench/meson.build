# `ninja benchmarks` builds the server and the programs that measure it. None of those is installed.
load_shared_sources = files('load/program.c', 'load/scanner.c')
load_programs = [
  executable('bench-load', 'load/driver.c', 'load/load.c', 'load/pattern.c', load_shared_sources,
    dependencies: skerry,
    override_options: ['optimization=3'],
  ),
  executable('bench-probe', 'load/probe.c', 'load/sampler.c', load_shared_sources,
    dependencies: skerry,
  ),
]
benchmark_programs = load_programs

subdir('engine')

alias_target('benchmarks', server, benchmark_programs)

if criterion.found()
  test('bench', find_program('python3'),
    args: [files('smoke_test.py'), meson.project_build_root()],
    suite: 'clients',
    depends: [server, load_programs],
    is_parallel: false,
    timeout: 300,
  )
endif
