#!/usr/bin/env bash
# Runs fuzz targets side by side, and prints a line for each. `./dev fuzz` builds and then calls it.
set -euo pipefail

# How many inputs each target gets in the short run, its seeds included. The slowest come first.
short_runs=(commands:4000 settings:3000 rdb:10000 resp:5000 aof:10000 hyperloglog:10000 lua:20000)

usage() {
    cat <<END
Usage: ./dev fuzz [--seconds N | --short] [target ...]

  --seconds N   run each target that long, going on from the corpus of earlier runs (default: 60)
  --short       run a fixed number of inputs, from a fixed seed and no earlier corpus
  target        ${short_runs[*]%:*} (default: all)
END
}

runs_of() {
    local row
    for row in "${short_runs[@]}"; do
        [[ ${row%:*} != "$1" ]] || { echo "${row#*:}" && return; }
    done
    return 1
}

# fuzz TARGET. The harness looks for leaks after each input far more cheaply than libFuzzer would.
fuzz() {
    local folder=$build/fuzz/$1 corpus=corpus limit=(-max_total_time="$seconds") status=0
    [[ -n $seconds ]] || corpus=short limit=(-seed=1 -runs="$(runs_of "$1")")
    rm -rf "$folder"/{seeds,short,failed}
    mkdir -p "$folder"/{seeds,findings,"$corpus"}
    UBSAN_OPTIONS=print_stacktrace=1 ASAN_OPTIONS=quarantine_size_mb=8:malloc_context_size=8 \
        "$build/tests/fuzz/fuzzer" --target="$1" --seeds="$folder/seeds" "${limit[@]}" \
        -max_len=4096 -len_control=20 -entropic=0 -reload=0 -detect_leaks=0 -timeout=60 \
        -print_funcs=0 -print_final_stats=1 -artifact_prefix="$folder/findings/" \
        -seed_inputs="@$folder/seeds/list" "$folder/$corpus" >"$folder/log" 2>&1 || status=$?
    ((status == 0)) || touch "$folder/failed"
    awk -v target="$1" -v status="$status" '
        $3 == "cov:" { edges = $4; corpus = $8 }
        /^stat::number_of_executed_units/ { runs = $2 }
        /^stat::average_exec_per_sec/ { rate = $2 > 0 ? $2 : runs } # it counts whole seconds
        /Test unit written to/ { finding = $NF }
        END { printf "%-12s %10d %8d %7d %7d  %s\n", target, runs, rate, edges, corpus,
                     status == 0 ? "none" : finding ? finding : "exit status " status }
    ' "$folder/log"
}

build=$1 seconds=60 targets=()
shift
while (($# > 0)); do
    if [[ $1 == --seconds && ${2-} =~ ^[1-9][0-9]*$ ]]; then
        seconds=$2
        shift
    elif [[ $1 == --short ]]; then
        seconds=
    elif [[ $1 == --help ]]; then
        usage
        exit
    elif runs_of "$1" >/dev/null; then
        [[ " ${targets[*]} " == *" $1 "* ]] || targets+=("$1")
    else
        echo "dev fuzz: cannot use '$1'" >&2
        usage >&2
        exit 2
    fi
    shift
done
((${#targets[@]} > 0)) || targets=("${short_runs[@]%:*}")

ninja -C "$build" tests/fuzz/fuzzer
printf '%-12s %10s %8s %7s %7s  %s\n' target runs runs/s edges corpus findings
for target in "${targets[@]}"; do
    (($(jobs -rp | wc -l) < $(nproc))) || wait -n
    fuzz "$target" &
done
wait

failed=0
for target in "${targets[@]}"; do
    [[ -e $build/fuzz/$target/failed ]] || continue
    failed=$((failed + 1))
    echo "== The end of $build/fuzz/$target/log"
    grep -av '^#[0-9]' "$build/fuzz/$target/log" | tail -n 80
done
echo "fuzz: $((${#targets[@]} - failed)) passed, $failed failed"
((failed == 0))
