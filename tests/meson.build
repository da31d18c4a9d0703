# Tests are small programs that mostly wait, so they are built for a quick build, not for speed.
test_options = ['b_lto=false', 'optimization=1']
# Where the library has machine code beside its bytecode, tests link without optimizing it again.
test_link_args = get_option('c_args').contains('-ffat-lto-objects') ? ['-fno-lto'] : []
test_environment = declare_dependency(
  link_args: test_link_args,
  include_directories: include_directories('.', '../src'),
  compile_args: [
    '-DSKERRY_SOURCE_ROOT="@0@"'.format(meson.project_source_root()),
    '-DSKERRY_BUILD_ROOT="@0@"'.format(meson.project_build_root()),
  ],
  dependencies: [criterion, skerry],
)
test_support = static_library('support',
  files(
    'differential/compare.c',
    'differential/contents.c',
    'differential/coverage.c',
    'differential/differences.c',
    'differential/grammar.c',
    'differential/latitude.c',
    'differential/outcome.c',
    'differential/play.c',
    'differential/sequence.c',
    'support/certificates.c',
    'support/check.c',
    'support/client.c',
    'support/instance.c',
    'support/process.c',
    'support/race.c',
    'support/rdb.c',
    'support/response.c',
    'support/scratch.c',
    'support/transcript.c',
  ),
  dependencies: test_environment,
  override_options: test_options,
)

unit_sources = files(
  'unit/bitmap_test.c',
  'unit/btree_test.c',
  'unit/choice_test.c',
  'unit/config_test.c',
  'unit/courtesy_test.c',
  'unit/cpus_test.c',
  'unit/effects_test.c',
  'unit/geo_test.c',
  'unit/hash_test.c',
  'unit/histogram_test.c',
  'unit/hyperloglog_test.c',
  'unit/base_test.c',
  'unit/glob_test.c',
  'unit/manifest_test.c',
  'unit/number_test.c',
  'unit/packed_test.c',
  'unit/rdb_file_test.c',
  'unit/rdb_value_test.c',
  'unit/reply_test.c',
  'unit/request_test.c',
  'unit/response_test.c',
  'unit/syntax_test.c',
  'unit/table_test.c',
  'unit/text_file_test.c',
  'unit/words_test.c',
  'unit/set_test.c',
  'unit/zset_test.c',
  'unit/list_test.c',
  'unit/stream_index_test.c',
  'unit/stream_test.c',
)

integration_sources = files(
  'integration/blocking_test.c',
  'integration/departure_test.c',
  'integration/eviction_test.c',
  'integration/acl_file_test.c',
  'integration/acl_table_test.c',
  'integration/expiry_test.c',
  'integration/harness_test.c',
  'integration/limits_test.c',
  'integration/migrate_test.c',
  'integration/memory_test.c',
  'integration/metrics_test.c',
  'integration/monitoring_test.c',
  'integration/network_test.c',
  'integration/rdb_test.c',
  'integration/ordering_test.c',
  'integration/pubsub_test.c',
  'integration/reference_test.c',
  'integration/remote_test.c',
  'integration/script_test.c',
  'integration/shutdown_test.c',
  'integration/config_file_test.c',
  'integration/service_test.c',
  'integration/startup_test.c',
  'integration/tls_test.c',
  'integration/tools_test.c',
  'integration/traffic_test.c',
)

persistence_sources = files(
  'persistence/contents.c',
  'persistence/crash_test.c',
  'persistence/disk.c',
  'persistence/exchange_test.c',
  'persistence/fault_test.c',
  'persistence/power_test.c',
  'persistence/recovery_test.c',
  'persistence/schedule_test.c',
  'persistence/site.c',
  'persistence/snapshot_test.c',
)

# It is preloaded into servers of any build, so it must not need a sanitizer's library.
disk_shim = shared_module('disk-shim', 'persistence/shim.c',
  c_args: '-fno-sanitize=all',
  override_options: test_options + ['b_sanitize=none'],
)

reference_generator = executable('generate-reference', 'reference/generate.c',
  include_directories: '../src',
  link_args: test_link_args,
  dependencies: skerry,
  override_options: test_options,
)

# Each is built as tests/NAME-tests. Those in the `server` suite test a running skerry-server.
test_programs = [
  {'name': 'unit', 'suite': 'library', 'sources': unit_sources},
  {'name': 'integration', 'suite': 'server', 'sources': integration_sources},
  {'name': 'persistence', 'suite': 'server', 'sources': persistence_sources},
  {'name': 'transcript', 'suite': 'server', 'sources': files('transcripts/runner.c')},
  {'name': 'differential', 'suite': 'server', 'sources': files('differential/differential_test.c')},
  {'name': 'replication', 'suite': 'server', 'sources': files(
    'replication/link_test.c',
    'replication/pair.c',
    'replication/stream_test.c',
    'replication/tools_test.c',
  )},
  {'name': 'client', 'suite': 'clients', 'sources': files('clients/clients_test.c')},
]

foreach program : test_programs
  test(program['name'],
    executable(program['name'] + '-tests', program['sources'],
      link_with: test_support,
      dependencies: test_environment,
      override_options: test_options,
    ),
    suite: program['suite'],
    depends: [server, disk_shim, reference_generator],
    is_parallel: false,
    timeout: 900,
  )
endforeach

subdir('simulator')
subdir('soak')
subdir('fuzz')
