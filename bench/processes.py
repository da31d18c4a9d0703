"""Starts processes on chosen CPUs, and reads what they use from /proc."""

import ctypes
import os
import signal
import subprocess
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from client import Failure

WAIT_SECONDS = 1800
PR_SET_PDEATHSIG = 1
LIBC = ctypes.CDLL(None)


def wait_until(condition: Callable[[], bool], what: str, rest_seconds: float = 0.01) -> None:
    deadline = time.monotonic() + WAIT_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"waited {WAIT_SECONDS} s for {what}")
        time.sleep(rest_seconds)


@contextmanager
def spawned(command: Sequence[str], cpus: Collection[int], output: int | IO[str] = subprocess.PIPE,
            folder: Path | None = None) -> Iterator[subprocess.Popen[str]]:
    """Runs a process, and kills it and its children on the way out."""
    def confine() -> None:
        os.sched_setaffinity(0, cpus)
        LIBC.prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))  # in case we are killed

    try:
        process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=output,
                                   stderr=output, text=True, preexec_fn=confine)
    except OSError as error:
        raise Failure(f"cannot run {command[0]}: {error.strerror}") from error
    with process:
        try:
            yield process
        finally:
            for child in descendants(process.pid) if process.poll() is None else []:
                with suppress(ProcessLookupError):
                    os.kill(child, signal.SIGKILL)
            process.kill()


def read_if_alive(path: str) -> str:
    try:
        return Path(path).read_text()
    except (FileNotFoundError, ProcessLookupError):
        return ""


def thread_ids(pid: int) -> list[int]:
    try:
        return [int(name) for name in os.listdir(f"/proc/{pid}/task")]
    except (FileNotFoundError, ProcessLookupError):
        return []


def descendants(pid: int) -> list[int]:
    children = [int(child) for thread in thread_ids(pid)
                for child in read_if_alive(f"/proc/{pid}/task/{thread}/children").split()]
    return children + [later for child in children for later in descendants(child)]


class CpuMeter:
    """The CPU time that a process's threads have used since this was made."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.start_seconds: dict[int, float] = {}
        self.start_seconds = self.seconds_by_thread()

    def seconds_by_thread(self) -> dict[int, float]:
        return {thread: int(text.split()[0]) / 1e9 - self.start_seconds.get(thread, 0)
                for thread in thread_ids(self.pid)
                if (text := read_if_alive(f"/proc/{self.pid}/task/{thread}/schedstat"))}

    def seconds(self) -> float:
        return sum(self.seconds_by_thread().values())


def memory_bytes(pid: int, file: str, field: str) -> int:
    """Gives 0 for a process that has ended."""
    _, found, rest = read_if_alive(f"/proc/{pid}/{file}").partition(f"\n{field}:")
    return int(rest.split()[0]) * 1024 if found else 0


def resident_bytes(pid: int) -> int:
    """With the pages that forked children no longer share with it."""
    return memory_bytes(pid, "status", "VmRSS") + sum(
        memory_bytes(child, "smaps_rollup", "Private_Dirty") for child in descendants(pid))
