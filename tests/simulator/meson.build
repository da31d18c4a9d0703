# Small, so that it often fills, but with room for more batches than one worker has in flight.
small_ring = '-DMAILBOX_SLOTS=32'

# The engine is built again, so that it yields at each atomic operation. Its objects come first in
# the link, and so take the place of the library's.
interleaved_engine = static_library('interleaved-engine', engine_sources,
  c_args: [small_ring, '-include', meson.current_source_dir() / 'interleave.h'],
  dependencies: test_environment,
  override_options: test_options,
)

# history.c listens in on these, and host.c replaces the clock.
wrapped = [
  'batch_collect',
  'blocking_plan_cancel',
  'blocking_time_out',
  'clock_steady_us',
  'door_expire',
  'session_deliver',
]

test('simulator',
  executable('simulator-tests',
    files(
      'fiber.c',
      'history.c',
      'host.c',
      'invariants.c',
      'mixed.c',
      'peer.c',
      'replay.c',
      'schedule.c',
      'simulation.c',
      'simulator_test.c',
    ),
    c_args: small_ring,
    link_whole: interleaved_engine,
    link_with: test_support,
    link_args: '-Wl,--wrap=' + ',--wrap='.join(wrapped),
    dependencies: test_environment,
    override_options: test_options,
  ),
  suite: 'library',
  is_parallel: false,
  timeout: 900,
)
