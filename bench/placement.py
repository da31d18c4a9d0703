"""Shares the machine's CPUs between the server and the load."""

import os
from dataclasses import dataclass
from pathlib import Path

from client import Failure


@dataclass(frozen=True)
class Placement:
    server_cpus: tuple[int, ...]
    load_cpus: tuple[int, ...]
    load_threads: int

    @property
    def is_pinned(self) -> bool:
        return self.server_cpus != self.load_cpus


def usable_cpus() -> tuple[int, ...]:
    """The threads of one core are neighbours, so that a cut seldom falls between them."""
    def first_sibling(cpu: int) -> int:
        path = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
        return int(path.read_text().replace("-", ",").split(",")[0]) if path.exists() else cpu

    return tuple(sorted(sorted(os.sched_getaffinity(0)), key=first_sibling))


def unpinned() -> Placement:
    cpus = usable_cpus()
    return Placement(cpus, cpus, load_threads=max(1, len(cpus) // 2))


def pinned(server_cpu_count: int | None) -> Placement:
    """By default the server gets half. The load gets up to two CPUs for each of the server's."""
    cpus = usable_cpus()
    count = server_cpu_count or max(1, len(cpus) // 2)
    if count >= len(cpus):
        raise Failure(f"the server would take {count} of {len(cpus)} CPUs, "
                      "which leaves none to pin the load to")
    load_cpus = cpus[count:][-2 * count:]
    return Placement(cpus[:count], load_cpus, load_threads=len(load_cpus))
