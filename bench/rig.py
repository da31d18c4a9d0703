"""The settings of a run, and the programs that put load on a server under them."""

import json
import subprocess
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from client import Failure
from placement import Placement
from processes import WAIT_SECONDS, spawned
from servers import Server, running

Report = dict[str, Any]

SET = "SET key:{random} {32}"
GET = "GET key:{random}"
FILL = "SET key:{serial} {32}"


def output_of(process: subprocess.Popen[str]) -> str:
    """Waits for a process that should succeed."""
    try:
        output, errors = process.communicate(timeout=WAIT_SECONDS)
    except subprocess.TimeoutExpired as error:
        raise Failure(str(error)) from error
    if process.returncode != 0:
        raise Failure(errors.strip() or f"{process.args!r} ended with status {process.returncode}")
    return output


@contextmanager
def reporting(command: Sequence[str], cpus: Collection[int],
              is_endless: bool) -> Iterator[Report]:
    """Runs one of our programs from when it is ready. The report is filled on the way out."""
    report: Report = {}
    with spawned(command, cpus) as process:
        assert process.stdout
        # Unbuffered, or `communicate` would miss whatever came with the line.
        with open(process.stdout.fileno(), "rb", buffering=0, closefd=False) as pipe:
            if not pipe.readline():
                output_of(process)
        yield report
        if is_endless:
            process.terminate()
        report.update(json.loads(output_of(process)))


@dataclass(frozen=True)
class Load:
    """The commands are one request, in the notation of `bench-load --help`."""

    commands: tuple[str, ...]
    depth: int = 16
    connections: int = 50
    keys: int = 1_000_000

    def over(self, keys: int) -> "Load":
        return replace(self, keys=keys)


@dataclass(frozen=True)
class Rig:
    build_folder: Path
    placement: Placement
    rounds: int
    seconds: float
    shrink: int = 1

    def shrunk(self, count: int) -> int:
        return max(1, count // self.shrink)

    def start(self, command: Sequence[str]) -> AbstractContextManager[Server]:
        return running(command, self.placement.server_cpus)

    def loading(self, server: Server, load: Load, seed: int = 0, seconds: float = 0,
                requests: int = 0) -> AbstractContextManager[Report]:
        """The load runs to its limit, or if it has none, to the end of the `with` block."""
        options = {"port": server.port, "connections": load.connections, "depth": load.depth,
                   "keys": load.keys, "threads": self.placement.load_threads, "seed": seed,
                   "milliseconds": seconds and max(1, round(seconds * 1000)), "requests": requests}
        command = [str(self.build_folder / "bench" / "bench-load"),
                   *(f"--{name}={value}" for name, value in options.items() if value),
                   *load.commands]
        return reporting(command, self.placement.load_cpus, is_endless=not (seconds or requests))

    def run(self, server: Server, load: Load, seed: int = 0, seconds: float = 0,
            requests: int = 0) -> Report:
        with self.loading(server, load, seed, seconds, requests) as report:
            return report

    def fill(self, server: Server, count: int, command: str = FILL) -> None:
        """Few connections, so that their buffers add little to the server's memory."""
        self.run(server, Load((command,), depth=64, connections=4, keys=count), requests=count)

    def probing(self, server: Server, threads: Collection[int]) -> AbstractContextManager[Report]:
        """Looks for pauses of the threads, to the end of the `with` block."""
        command = [str(self.build_folder / "bench" / "bench-probe"), str(server.port),
                   *map(str, threads)]
        return reporting(command, server.cpus, is_endless=True)
