"""The memory that data takes, and what saving it costs."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from client import Failure
from processes import resident_bytes, wait_until
from results import Sample
from rig import Load, Rig
from rounds import Sampler, Workload
from servers import Server

SAMPLE_SECONDS = 0.05


def expect_keys(server: Server, count: int) -> None:
    if (found := server.client.key_count()) != count:
        raise Failure(f"the server has {found:,} keys instead of {count:,}")


@dataclass(frozen=True)
class Footprint(Workload):
    kind = "memory"
    command: str  # makes one item
    count: int

    def round_count(self, rig: Rig) -> int:
        return 1  # the machine's speed has no bearing on it

    @contextmanager
    def prepare(self, rig: Rig, command: Sequence[str]) -> Iterator[Sampler]:
        yield lambda _: self.sample(rig, command)

    def sample(self, rig: Rig, command: Sequence[str]) -> Sample:
        count = rig.shrunk(self.count)
        with rig.start(command) as server:
            empty_bytes = server.resting_bytes()
            rig.fill(server, count, self.command)
            return {"bytes_per_item": (server.resting_bytes() - empty_bytes) / count}


def save(server: Server) -> tuple[float, int]:
    """Gives the seconds that a BGSAVE took, and the most memory seen meanwhile."""
    sizes = []

    def is_saved() -> bool:
        sizes.append(resident_bytes(server.pid))
        status = server.client.info("persistence")
        if status.get("rdb_last_bgsave_status") != "ok":
            raise Failure("the save failed, or INFO does not report on it")
        return status.get("rdb_bgsave_in_progress") == "0"

    start = time.monotonic()
    server.client.call("BGSAVE")
    wait_until(is_saved, "the save", SAMPLE_SECONDS)
    return time.monotonic() - start, max(sizes)


@dataclass(frozen=True)
class Snapshot(Workload):
    kind = "snapshot"
    count: int
    value_bytes: int
    writers: int

    @contextmanager
    def prepare(self, rig: Rig, command: Sequence[str]) -> Iterator[Sampler]:
        with rig.start(command) as server:
            rig.fill(server, rig.shrunk(self.count), f"SET key:{{serial}} {{{self.value_bytes}}}")
            yield lambda round_number: self.sample(rig, server, round_number)

    def sample(self, rig: Rig, server: Server, round_number: int) -> Sample:
        count = rig.shrunk(self.count)
        writes = Load((f"SET key:{{random}} {{{self.value_bytes}}}",), connections=self.writers,
                      keys=count)
        resting_bytes = server.resting_bytes()
        with rig.loading(server, writes, seed=round_number) as report:
            save_seconds, peak_bytes = save(server)

        server.kill()
        start = time.monotonic()
        server.start()
        restart_seconds = time.monotonic() - start
        expect_keys(server, count)
        return {"peak_percent": 100 * peak_bytes / resting_bytes,
                "slowest_ms": report["slowest_us"] / 1000,
                "writes_per_second": report["commands"] / report["seconds"],
                "save_seconds": save_seconds, "restart_seconds": restart_seconds}
