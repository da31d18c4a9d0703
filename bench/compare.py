"""Runs redis-benchmark against Skerry and redis-server, and prints their ratio.

The servers take turns within each round, and each round's ratio compares two neighbouring runs, so
a machine whose speed drifts favours neither. redis-benchmark has one thread and is often the limit
itself: a ratio is a lower bound.
"""

import argparse
import csv
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

HOST = "127.0.0.1"
KEY_COUNT = 100_000
START_SECONDS = 10
RUN_SECONDS = 300


@dataclass(frozen=True)
class Workload:
    test: str
    requests: int
    pipeline: int = 1
    clients: int = 50


WORKLOADS = {
    "set-p16": Workload("set", 1_000_000, pipeline=16),
    "get-p16": Workload("get", 1_000_000, pipeline=16),
    "get-p64": Workload("get", 2_000_000, pipeline=64),
    "incr-p16": Workload("incr", 1_000_000, pipeline=16),
    "mset-p16": Workload("mset", 200_000, pipeline=16),
    "get-p1": Workload("get", 150_000),
    "one-client": Workload("get", 50_000, clients=1),
}


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


@contextmanager
def running(command: list[str]) -> Iterator[int]:
    """Runs a server in a scratch folder and gives its port."""
    with socket.socket() as holder, tempfile.TemporaryDirectory() as folder:
        # Holding the port without listening keeps it free for the server.
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
        port: int = holder.getsockname()[1]
        log = Path(folder, "log")
        with log.open("w") as output:
            server = subprocess.Popen([*command, "--bind", HOST, "--port", str(port)],
                                      cwd=folder, stdout=output, stderr=output)
        try:
            deadline = time.monotonic() + START_SECONDS
            while not is_listening(port):
                if server.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"{command[0]} did not start:\n{log.read_text()}")
                time.sleep(0.01)
            yield port
        finally:
            server.kill()
            server.wait()


def requests_per_second(port: int, workload: Workload) -> float:
    result = subprocess.run(
        ["redis-benchmark", "--csv", "-h", HOST, "-p", str(port), "-r", str(KEY_COUNT),
         "-t", workload.test, "-n", str(workload.requests), "-P", str(workload.pipeline),
         "-c", str(workload.clients)],
        capture_output=True, text=True, timeout=RUN_SECONDS)
    if result.returncode != 0 or result.stderr:
        sys.exit(f"redis-benchmark failed: {result.stderr}")
    return float(next(csv.DictReader(result.stdout.splitlines()))["rps"])


def compare(name: str, skerry_port: int, redis_port: int, rounds: int) -> str:
    rates: dict[int, list[float]] = {skerry_port: [], redis_port: []}
    for round_number in range(rounds):
        for port in sorted(rates, reverse=round_number % 2 == 1):
            rates[port].append(requests_per_second(port, WORKLOADS[name]))
    skerry, redis = rates.values()
    ratios = [ours / theirs for ours, theirs in zip(skerry, redis)]
    return (f"{name:<12}{statistics.median(skerry):>12,.0f}{statistics.median(redis):>12,.0f}"
            f"{statistics.median(ratios):>8.2f}  {min(ratios):.2f} to {max(ratios):.2f}")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", default=list(WORKLOADS),
                        help=f"any of {', '.join(WORKLOADS)} (default: all)")
    parser.add_argument("--rounds", type=int, default=3, help="(default: 3)")
    parser.add_argument("--threads", type=int, help="for Skerry (default: one for each CPU)")
    arguments = parser.parse_args()
    if unknown := set(arguments.workloads) - set(WORKLOADS):
        parser.error(f"no workload is named {', '.join(sorted(unknown))}")
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    skerry = [str(Path(__file__).resolve().parent.parent / "build" / "skerry-server")]
    if arguments.threads is not None:
        skerry += ["--threads", str(arguments.threads)]
    with running(skerry) as skerry_port, running(["redis-server", "--save", ""]) as redis_port:
        for port in skerry_port, redis_port:
            requests_per_second(port, WORKLOADS["set-p16"])  # so that reads find their keys
        print(f"Requests a second, median of {arguments.rounds} rounds")
        print(f"{'workload':<12}{'Skerry':>12}{'Redis':>12}{'ratio':>8}  range")
        for name in arguments.workloads:
            print(compare(name, skerry_port, redis_port, arguments.rounds), flush=True)


if __name__ == "__main__":
    main()
