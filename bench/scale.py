"""A large keyspace beside a small one: memory, reads, and the longest pauses.

The server has one CPU here, because only then can load/probe.c read its CPU time exactly.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from statistics import median

import placement
from client import Failure
from footprint import expect_keys
from processes import CpuMeter, wait_until
from results import Outcome, Sample
from rig import FILL, GET, Load, Rig
from rounds import Sampler, Workload, in_turn
from servers import Server
from traffic import sample_traffic

# So few commands wait at once that a queue of them cannot pass for a pause.
SHALLOW = Load((FILL,), depth=32, connections=4)
SERVING_SHARE = 0.1
WARM_UP_ROUNDS = 3
FILL_TIME_MARGIN = 1.25
DEADLINE_TRIES = 8
POLL_SECONDS = 0.1


def serving_threads(rig: Rig, server: Server) -> list[int]:
    """Those that work when clients read, unlike those that free memory or write files."""
    meter = CpuMeter(server.pid)
    rig.run(server, Load((GET,), depth=4), requests=rig.shrunk(200_000))
    server.wait_until_quiet()
    seconds = meter.seconds_by_thread()
    return [thread for thread in seconds if seconds[thread] > SERVING_SHARE * max(seconds.values())]


class Trial:
    """One server on its way through the phases, which add their figures to `sample`."""

    def __init__(self, rig: Rig, server: Server, size: str, count: int, sample: Sample) -> None:
        self.rig, self.server, self.size, self.count, self.sample = rig, server, size, count, sample
        self.empty_bytes = server.resting_bytes()
        self.threads = serving_threads(rig, server)
        self.fill_seconds = 0.0

    def note(self, figure: str, value: object) -> None:
        self.sample[f"{self.size}_{figure}"] = value

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        with self.rig.probing(self.server, self.threads) as report:
            yield
        for gauge in "", "_sampled":
            if pauses := report.get(f"longest{gauge}"):
                self.note(f"{name}{gauge}_pause_ms", pauses[0]["cpu_ms"])
                self.note(f"{name}{gauge}_pauses", pauses)
        self.sample["is_exact"] = report["is_exact"]

    def wait_until_empty(self) -> None:
        client = self.server.client
        wait_until(lambda: client.key_count() == 0
                   and client.info("memory").get("lazyfree_pending_objects", "0") == "0",
                   "the keys to go", POLL_SECONDS)
        time.sleep(self.rig.seconds)  # allocators give the pages back a little later

    def grow(self) -> None:
        with self.phase("growth"):
            self.fill_seconds = self.rig.run(self.server, SHALLOW, requests=self.count)["seconds"]
        expect_keys(self.server, self.count)
        self.note("keys", self.count)
        self.note("bytes_per_key", (self.server.resting_bytes() - self.empty_bytes) / self.count)

    def read(self, round_number: int) -> Sample:
        """A hypervisor may have unmapped pages that were not used lately, and is slow to map them
        again. So each round has its own warm-up."""
        load = Load((GET,), keys=self.count)
        self.rig.run(self.server, load, seconds=WARM_UP_ROUNDS * self.rig.seconds)
        return sample_traffic(self.rig, self.server, load, round_number)

    def hold_steady(self) -> None:
        """No pause is due here, so this shows what the machine and the method contribute."""
        reads = replace(SHALLOW, commands=(GET,), keys=self.count)
        with self.phase("steady"):
            self.rig.run(self.server, reads, seconds=self.fill_seconds)

    def flush(self) -> None:
        with self.phase("flush"):
            self.server.client.call("FLUSHALL", "ASYNC")
            self.wait_until_empty()

    def fill_to_one_deadline(self) -> float:
        """Gives a time shortly before it. It is chosen before the fill, and must come after."""
        for attempt in range(DEADLINE_TRIES):
            allowance = (FILL_TIME_MARGIN * self.fill_seconds + self.rig.seconds) * (1 << attempt)
            deadline = time.time() + allowance
            self.rig.fill(self.server, self.count, f"{FILL} PXAT {round(deadline * 1000)}")
            if time.time() < (shortly_before := deadline - self.rig.seconds / 2):
                return shortly_before
        raise Failure("the fill kept running past its keys' deadline")

    def expire(self) -> None:
        time.sleep(max(0, self.fill_to_one_deadline() - time.time()))
        with self.phase("expiry"):
            self.wait_until_empty()


def compare_reads(small: Trial, large: Trial, sample: Sample) -> None:
    reads = Outcome("traffic", {small.size: [], large.size: []})
    for round_number in range(small.rig.rounds):
        for trial in in_turn([small, large], round_number):
            reads.samples[trial.size].append(trial.read(round_number))
    for trial in small, large:
        trial.note("per_second", reads.median(trial.size, "per_second"))
        trial.note("server_cpu_ns", reads.median(trial.size, "server_cpu_ns"))
        trial.note("limit", reads.limit(trial.size))
    rates = zip(reads.values(small.size, "per_second"), reads.values(large.size, "per_second"))
    sample["per_second_percent"] = median(100 * later / base for base, later in rates)


@dataclass(frozen=True)
class Scale(Workload):
    kind = "scale"
    small_count: int
    large_count: int

    def round_count(self, rig: Rig) -> int:
        return 1  # the rounds are within it, between the two sizes

    @contextmanager
    def prepare(self, rig: Rig, command: Sequence[str]) -> Iterator[Sampler]:
        yield lambda _: self.sample(replace(rig, placement=placement.pinned(1)), command)

    def sample(self, rig: Rig, command: Sequence[str]) -> Sample:
        sample: Sample = {}
        with rig.start(command) as large_server:
            large = Trial(rig, large_server, "large", rig.shrunk(self.large_count), sample)
            large.grow()
            with rig.start(command) as small_server:
                small = Trial(rig, small_server, "small", rig.shrunk(self.small_count), sample)
                small.grow()
                compare_reads(small, large, sample)
            large.hold_steady()
            large.flush()
            large.expire()
        if sample["small_bytes_per_key"] > 0:
            sample["bytes_percent"] = (100 * sample["large_bytes_per_key"]
                                       / sample["small_bytes_per_key"])
        return sample
