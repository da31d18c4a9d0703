# `ninja benchmarks` builds the server and the programs that measure it. None of those is installed.
benchmark_programs = []

subdir('engine')

alias_target('benchmarks', server, benchmark_programs)
