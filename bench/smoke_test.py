"""Checks that the benchmarks count what they claim to, at tiny sizes. It asserts no speed.

    smoke_test.py BUILD_FOLDER [unittest's options]
"""

import socket
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from xml.etree import ElementTree

import placement
from client import HOST, Failure
from processes import spawned, thread_ids
from results import BASELINE, SKERRY, load_results
from rig import FILL, GET, Load, Rig, output_of
from servers import LOCAL_FLAGS
from traffic import LOAD_LIMIT, find_limit
from workloads import WORKLOADS

BUILD = Path(sys.argv.pop(1)).absolute()
CPUS = placement.usable_cpus()
SKERRY_COMMAND = [str(BUILD / "skerry-server"), *LOCAL_FLAGS, "--enable-debug-command", "yes"]


class WithServer(unittest.TestCase):
    def setUp(self) -> None:
        self.rig = Rig(BUILD, placement.Placement(CPUS[:1], CPUS, load_threads=2), 1, 0.02)
        running = self.rig.start(SKERRY_COMMAND)
        self.server = running.__enter__()
        self.addCleanup(running.__exit__, None, None, None)
        self.client = self.server.client

    def calls(self, command: str) -> int:
        statistics = self.client.info("commandstats")[f"cmdstat_{command}"]
        return int(statistics.split(",")[0].removeprefix("calls="))


class Generator(WithServer):
    def test_a_fill_makes_each_key_once(self) -> None:
        report = self.rig.run(self.server, Load((FILL,), depth=7, connections=3), requests=1234)
        self.assertEqual(report["commands"], 1234)
        self.assertEqual(self.calls("set"), 1234)
        names = [f"key:{number:010}" for number in range(1234)]
        self.assertEqual(self.client.call("EXISTS", *names), b"1234")
        self.assertEqual(self.client.call("GET", names[-1]), b"x" * 32)

    def test_a_timed_run_counts_what_the_server_counts(self) -> None:
        self.rig.fill(self.server, 50, "SET key:{serial} {50000}")
        commands = ("MULTI", GET, "MGET key:{random} key:{same}", "EXEC", GET)
        report = self.rig.run(self.server, Load(commands, depth=3, keys=100), seconds=0.05)
        self.assertEqual(report["commands"],
                         sum(map(self.calls, ["multi", "get", "mget", "exec"])))
        self.assertEqual(report["nulls"], int(self.client.info("stats")["keyspace_misses"]))
        latencies = [report[name] for name in ("p50_us", "p99_us", "p999_us", "slowest_us")]
        self.assertEqual(latencies, sorted(latencies))

    def test_an_error_reply_fails_the_run(self) -> None:
        with self.assertRaisesRegex(Failure, "ERR unknown command"):
            self.rig.run(self.server, Load(("NONSENSE",)), requests=1)


class Scanner(unittest.TestCase):
    def test_replies_may_be_cut_anywhere(self) -> None:
        # Its size is odd, so the ends of the receive buffers move through it.
        reply = b"*5\r\n+OK\r\n$-1\r\n:-12\r\n*2\r\n$0\r\n\r\n*0\r\n$10\r\n-ERR\r\n$9\r\n\r\n"
        count = 30_000
        with socket.create_server((HOST, 0)) as listener:
            command = [str(BUILD / "bench" / "bench-load"), f"--port={listener.getsockname()[1]}",
                       "--connections=1", "--requests=1", "PING"]
            with spawned(command, CPUS) as load, listener.accept()[0] as connection:
                connection.recv(100)
                connection.sendall(b"*%d\r\n" % count + reply * count)
                self.assertIn(f'"commands": 1, "nulls": {count},', output_of(load))


class Probe(WithServer):
    def pauses_ms(self, *command: str) -> list[float]:
        """By the thread's clock, and where perf events are allowed, by the sampler."""
        with self.rig.probing(self.server, thread_ids(self.server.pid)) as report:
            self.client.call(*command)
        return [report[name][0]["cpu_ms"] for name in report if name.startswith("longest")]

    def test_a_long_script_is_a_pause(self) -> None:
        # No interpreter goes round a loop five times in a nanosecond.
        self.assertGreater(min(self.pauses_ms("EVAL", "for i = 1, 3e7 do end", "0")), 6)

    def test_sleep_is_not(self) -> None:
        self.assertLess(max(self.pauses_ms("DEBUG", "SLEEP", "0.3")), 250)


class Run(unittest.TestCase):
    def bench(self, *arguments: str | Path, status: int = 0) -> str:
        command = [sys.executable, Path(__file__).with_name("run.py"), "--build", BUILD, *arguments]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        self.assertEqual(done.returncode, status, done.stdout + done.stderr)
        return done.stdout

    def test_the_limit_is_the_side_that_is_never_idle(self) -> None:
        self.assertEqual(find_limit(0.6, 0.99, 0.8), LOAD_LIMIT)
        self.assertEqual(find_limit(0.99, 0.6, 0.8), "server")
        self.assertEqual(find_limit(0.99, 0.99, 0.99), "both")
        self.assertEqual(find_limit(0.6, 0.7, 0.99), "shared CPUs")
        self.assertEqual(find_limit(0.5, 0.5, 0.5), "waiting")

    def test_each_kind_of_workload_is_reported_and_can_be_redrawn(self) -> None:
        names = ["eval", "plain-get", "mem-hash", "snapshot", *(["scale"] if CPUS[1:] else [])]
        self.assertEqual({WORKLOADS[name].kind for name in names[:4]},
                         {workload.kind for workload in WORKLOADS.values()})
        with tempfile.TemporaryDirectory() as folder:
            saved, first, second = (Path(folder, name) for name in ("json", "first", "second"))
            tables = self.bench(*names, "--shrink=200", "--seconds=0.02", "--rounds=1",
                                "--scale-keys", "200000", "2000000",
                                "--json", saved, "--chart", first)
            self.assertEqual(self.bench("--redraw", saved, "--chart", second), tables)
            self.assertEqual(first.read_text(), second.read_text())
            outcomes = load_results(saved).workloads
            words = list(ElementTree.parse(first).getroot().itertext())

        self.assertEqual(list(outcomes), names)
        self.assertEqual(tables.count("\n## "), len(names))
        for name in names[:4]:
            self.assertEqual(list(outcomes[name].samples), [SKERRY, BASELINE])
        for name in names[:2]:
            ours, theirs = (rounds[0]["per_second"] for rounds in outcomes[name].samples.values())
            self.assertIn(f"({ours / theirs:.2f}x)", tables)
            self.assertIn(f"{ours / theirs:.2f}×", [word.removesuffix(" *") for word in words])


def has_io_uring() -> bool:
    """The generator opens its ring before it connects, here to a port that nothing listens on."""
    with socket.socket() as holder:
        holder.bind((HOST, 0))
        command = [str(BUILD / "bench" / "bench-load"), f"--port={holder.getsockname()[1]}", "PING"]
        return "io_uring" not in subprocess.run(command, capture_output=True, text=True).stderr


if __name__ == "__main__":
    if not has_io_uring():
        print("The load generator needs io_uring.")
        sys.exit(77)  # Meson's status for a skipped test
    unittest.main()
