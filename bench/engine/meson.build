# The engine without sockets. Programs go in `benchmark_programs`.
