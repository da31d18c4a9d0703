"""Runs a RESP server in a scratch folder."""

import shlex
import socket
import subprocess
import tempfile
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from client import HOST, Client, Failure
from processes import CpuMeter, resident_bytes, spawned, wait_until

LOCAL_FLAGS = ("--bind", HOST, "--port", "{port}", "--save", "")
LISTEN_SECONDS = 60
LOG_LINES_SHOWN = 5
QUIET_SECONDS = 0.03
QUIET_TRIES = 200
QUIET_CPU_SHARE = 0.05


def with_absolute_program(command: Sequence[str]) -> list[str]:
    """A server runs in another folder than ours."""
    program, *arguments = command
    return [str(Path(program).absolute()) if "/" in program else program, *arguments]


class Server:
    process: subprocess.Popen[str]
    client: Client

    def __init__(self, command: Sequence[str], cpus: Collection[int], port: int,
                 folder: Path) -> None:
        self.command = [word.replace("{port}", str(port)) for word in command]
        self.cpus = cpus
        self.port = port
        self.folder = folder
        self.log = folder / "output.log"
        self.resources = ExitStack()

    @property
    def pid(self) -> int:
        return self.process.pid

    def start(self) -> None:
        """Returns when the server has loaded its files."""
        with self.log.open("w") as output:
            self.process = self.resources.enter_context(
                spawned(self.command, self.cpus, output, self.folder))
        deadline = time.monotonic() + LISTEN_SECONDS
        wait_until(lambda: self.connect(deadline), "the server to listen")
        wait_until(lambda: self.client.info("persistence").get("loading", "0") == "0",
                   "the server to load")
        if int(self.client.info("server").get("process_id", self.pid)) != self.pid:
            raise Failure("the command must be the server's own process, which is what is measured")

    def connect(self, deadline: float) -> bool:
        if self.process.poll() is not None or time.monotonic() > deadline:
            last_lines = self.log.read_text(errors="replace").splitlines()[-LOG_LINES_SHOWN:]
            raise Failure("\n".join([f"{shlex.join(self.command)} did not start", *last_lines]))
        try:
            self.client = self.resources.enter_context(closing(Client(self.port)))
        except ConnectionRefusedError:
            return False
        return True

    def kill(self) -> None:
        self.resources.close()

    def wait_until_quiet(self) -> None:
        """Waits out background work, but not for ever: some servers are never idle."""
        for _ in range(QUIET_TRIES):
            meter = CpuMeter(self.pid)
            time.sleep(QUIET_SECONDS)
            if meter.seconds() < QUIET_CPU_SHARE * QUIET_SECONDS:
                return

    def resting_bytes(self) -> int:
        self.wait_until_quiet()
        return resident_bytes(self.pid)


@contextmanager
def running(command: Sequence[str], cpus: Collection[int]) -> Iterator[Server]:
    """{port} in the command stands for a free port."""
    with socket.socket() as holder, tempfile.TemporaryDirectory(prefix="skerry-bench-") as folder:
        # Holding the port without listening keeps it free for the server.
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
        server = Server(command, cpus, holder.getsockname()[1], Path(folder))
        try:
            server.start()
            yield server
        finally:
            server.kill()
