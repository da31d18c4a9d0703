"""Measures a server at its memory limit, under each allkeys policy.

    eviction.py SERVER [FLAG...]

`fill` writes ten times the limit with redis-benchmark, and gives the highest used_memory and
resident size. `zipf` reads keys of Zipf popularity, writes those that are missing, and gives the
hit rate of the second half of the run. Every server gets the same sequence of keys.
"""

import itertools
import random
import subprocess
import sys

from client import HOST, Failure
from placement import usable_cpus
from processes import memory_bytes
from servers import LOCAL_FLAGS, Server, running, with_absolute_program

LIMIT_BYTES = 256 * 1024 * 1024
POLICIES = ["allkeys-lru", "allkeys-lfu", "allkeys-random"]
FILL_VALUE_BYTES = 1000
ZIPF_KEYS = 4_000_000
ZIPF_EXPONENT = 0.99
ZIPF_READS = 4_000_000
KEYS_PER_READ = 200


def fill(server: Server) -> str:
    subprocess.run(["redis-benchmark", "-h", HOST, "-p", str(server.port), "-t", "set", "-P", "16",
                    "-r", "1000000000", "-d", str(FILL_VALUE_BYTES),
                    "-n", str(10 * LIMIT_BYTES // FILL_VALUE_BYTES)],
                   stdout=subprocess.DEVNULL, check=True)
    used = int(server.client.info("memory")["used_memory_peak"])
    resident = memory_bytes(server.pid, "status", "VmHWM")
    return f"used {used / LIMIT_BYTES:.1%}, resident {resident / LIMIT_BYTES:.1%}"


def zipf(server: Server, ranks: list[int]) -> str:
    client = server.client
    misses = 0
    for start in range(0, len(ranks), KEYS_PER_READ):
        wanted = ranks[start:start + KEYS_PER_READ]
        client.call(b"MGET", *(b"key:%d" % rank for rank in wanted))
        missing = [rank for rank in wanted if not client.read()]
        if missing:
            # Sizes from 100 to 999 bytes, so that no allocator's size class is favoured.
            pairs = ((b"key:%d" % rank, b"v" * (100 + rank * 7919 % 900)) for rank in missing)
            client.call(b"MSET", *itertools.chain.from_iterable(pairs))
        misses += len(missing) if start >= len(ranks) // 2 else 0
    return f"hits {1 - misses / (len(ranks) // 2):.2%}"


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    weights = itertools.accumulate(rank ** -ZIPF_EXPONENT for rank in range(1, ZIPF_KEYS + 1))
    ranks = random.Random(1).choices(range(ZIPF_KEYS), cum_weights=list(weights), k=ZIPF_READS)
    for policy in POLICIES:
        command = [*with_absolute_program(sys.argv[1:]), *LOCAL_FLAGS,
                   "--maxmemory", str(LIMIT_BYTES), "--maxmemory-policy", policy]
        with running(command, usable_cpus()) as server:
            print(f"{policy}: fill: {fill(server)}", end="; ", flush=True)
        with running(command, usable_cpus()) as server:
            print(f"zipf: {zipf(server, ranks)}", flush=True)


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(f"eviction: {failure}")
