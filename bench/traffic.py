"""Throughput, CPU and latency, under our load generator or under redis-benchmark."""

import csv
import resource
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from client import HOST, Failure
from placement import Placement
from processes import CpuMeter, spawned
from results import Sample
from rig import Load, Rig, output_of
from rounds import Sampler, Workload
from servers import Server

RESIDENT_KEYS = 1_000_000
WARM_UP_SHARE = 0.25
SATURATED = 0.9

LOAD_LIMIT = "load generator"


def find_limit(server_busy: float, load_busy: float, machine_busy: float) -> str:
    """Takes the shares of the time that each side's busiest thread, and all the CPUs, ran."""
    if load_busy >= SATURATED:
        return "both" if server_busy >= SATURATED else LOAD_LIMIT
    if server_busy >= SATURATED:
        return "server"
    return "shared CPUs" if machine_busy >= SATURATED else "waiting"


def usage(placement: Placement, meter: CpuMeter, commands: int, seconds: float,
          load_cpu_seconds: float, busiest_load_seconds: float) -> Sample:
    by_thread = meter.seconds_by_thread().values()
    server_busy = max(by_thread, default=0) / seconds
    load_busy = busiest_load_seconds / seconds
    cpu_count = len({*placement.server_cpus, *placement.load_cpus})
    machine_busy = (sum(by_thread) + load_cpu_seconds) / seconds / cpu_count
    return {"per_second": commands / seconds,
            "server_cpu_ns": sum(by_thread) * 1e9 / commands,
            "load_cpu_ns": load_cpu_seconds * 1e9 / commands,
            "server_busy": server_busy, "load_busy": load_busy,
            "limit": find_limit(server_busy, load_busy, machine_busy)}


def sample_traffic(rig: Rig, server: Server, load: Load, round_number: int) -> Sample:
    server.wait_until_quiet()
    meter = CpuMeter(server.pid)
    # Seed 0 is the warm-up's. Every server gets the same keys in a round.
    report = rig.run(server, load, seed=round_number + 1, seconds=rig.seconds)
    return {**usage(rig.placement, meter, report["commands"], report["seconds"],
                    report["cpu_seconds"], report["busiest_thread_seconds"]),
            **{name: report[name] for name in ("commands", "nulls", "p50_us", "p99_us", "p999_us")}}


@dataclass(frozen=True)
class Traffic(Workload):
    kind = "traffic"
    load: Load
    flags: tuple[str, ...] = ()

    @contextmanager
    def prepare(self, rig: Rig, command: Sequence[str]) -> Iterator[Sampler]:
        load = self.load.over(rig.shrunk(self.load.keys))
        with rig.start([*command, *self.flags]) as server:
            rig.fill(server, rig.shrunk(RESIDENT_KEYS))
            rig.run(server, load, seconds=rig.seconds * WARM_UP_SHARE)
            yield lambda round_number: sample_traffic(rig, server, load, round_number)


def cpu_seconds_of_ended_children() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


@dataclass(frozen=True)
class RedisBenchmark(Workload):
    kind = "redis-benchmark"
    test: str
    depth: int
    requests: int
    keys: int = 100_000

    @contextmanager
    def prepare(self, rig: Rig, command: Sequence[str]) -> Iterator[Sampler]:
        with rig.start(command) as server:
            # Its keys have twelve digits, and its values three bytes.
            rig.fill(server, rig.shrunk(self.keys), "SET key:00{serial} {3}")
            yield lambda _: self.sample(rig, server)

    def sample(self, rig: Rig, server: Server) -> Sample:
        requests = rig.shrunk(self.requests)
        command = ["redis-benchmark", "--csv", "-h", HOST, "-p", str(server.port), "-t", self.test,
                   "-P", str(self.depth), "-n", str(requests), "-r", str(rig.shrunk(self.keys))]
        meter, earlier_seconds = CpuMeter(server.pid), cpu_seconds_of_ended_children()
        with spawned(command, rig.placement.load_cpus) as process:
            rows = list(csv.DictReader(output_of(process).splitlines()))
        cpu_seconds = cpu_seconds_of_ended_children() - earlier_seconds
        if not rows or not 0 < float(rows[0]["rps"]) < float("inf"):
            raise Failure("redis-benchmark gave no rate; it needs a run of some milliseconds")
        seconds = requests / float(rows[0]["rps"])
        return {**usage(rig.placement, meter, requests, seconds, cpu_seconds, cpu_seconds),
                "p50_us": float(rows[0]["p50_latency_ms"]) * 1000,
                "p99_us": float(rows[0]["p99_latency_ms"]) * 1000}
