"""Measures a server at its memory limit, under each allkeys policy.

    eviction.py SERVER [FLAG...]

`fill` writes ten times the limit with redis-benchmark, and gives the highest used_memory and
resident size. `zipf` reads keys of Zipf popularity, writes those that are missing, and gives the
hit rate of the second half of the run. Every server gets the same sequence of keys.
"""

import itertools
import random
import socket
import subprocess
import sys
from pathlib import Path

from compare import HOST, running

LIMIT_BYTES = 256 * 1024 * 1024
POLICIES = ["allkeys-lru", "allkeys-lfu", "allkeys-random"]
FILL_VALUE_BYTES = 1000
ZIPF_KEYS = 4_000_000
ZIPF_EXPONENT = 0.99
ZIPF_READS = 4_000_000
KEYS_PER_READ = 200


class Client:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection((HOST, port))
        self.replies = self.socket.makefile("rb")

    def send(self, *words: bytes) -> None:
        body = b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in words)
        self.socket.sendall(b"*%d\r\n%s" % (len(words), body))

    def read_line(self) -> bytes:
        line = self.replies.readline()
        if not line or line.startswith(b"-"):
            sys.exit(f"the server answered {line!r}")
        return line

    def read_bulk(self) -> bytes:
        """Gives nothing for a null."""
        size = int(self.read_line()[1:])
        return self.replies.read(size + 2) if size >= 0 else b""

    def info(self, field: str) -> int:
        self.send(b"INFO")
        return int(self.read_bulk().decode().split(f"\n{field}:")[1].split()[0])


def fill(port: int) -> str:
    subprocess.run(["redis-benchmark", "-h", HOST, "-p", str(port), "-t", "set", "-P", "16",
                    "-r", "1000000000", "-d", str(FILL_VALUE_BYTES),
                    "-n", str(10 * LIMIT_BYTES // FILL_VALUE_BYTES)],
                   stdout=subprocess.DEVNULL, check=True)
    client = Client(port)
    status = Path(f"/proc/{client.info('process_id')}/status").read_text()
    resident = int(status.split("VmHWM:")[1].split()[0]) * 1024
    return (f"used {client.info('used_memory_peak') / LIMIT_BYTES:.1%}, "
            f"resident {resident / LIMIT_BYTES:.1%}")


def zipf(port: int, ranks: list[int]) -> str:
    client = Client(port)
    misses = 0
    for start in range(0, len(ranks), KEYS_PER_READ):
        wanted = ranks[start:start + KEYS_PER_READ]
        client.send(b"MGET", *(b"key:%d" % rank for rank in wanted))
        client.read_line()
        missing = [rank for rank in wanted if not client.read_bulk()]
        if missing:
            # Sizes from 100 to 999 bytes, so that no allocator's size class is favoured.
            pairs = ((b"key:%d" % rank, b"v" * (100 + rank * 7919 % 900)) for rank in missing)
            client.send(b"MSET", *itertools.chain.from_iterable(pairs))
            client.read_line()
        misses += len(missing) if start >= len(ranks) // 2 else 0
    return f"hits {1 - misses / (len(ranks) // 2):.2%}"


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    program = str(Path(sys.argv[1]).resolve()) if "/" in sys.argv[1] else sys.argv[1]
    weights = itertools.accumulate(rank ** -ZIPF_EXPONENT for rank in range(1, ZIPF_KEYS + 1))
    ranks = random.Random(1).choices(range(ZIPF_KEYS), cum_weights=list(weights), k=ZIPF_READS)
    for policy in POLICIES:
        command = [program, *sys.argv[2:], "--save", "", "--maxmemory", str(LIMIT_BYTES),
                   "--maxmemory-policy", policy]
        with running(command) as port:
            print(f"{policy}: fill: {fill(port)}", end="; ", flush=True)
        with running(command) as port:
            print(f"zipf: {zipf(port, ranks)}", flush=True)


if __name__ == "__main__":
    main()
