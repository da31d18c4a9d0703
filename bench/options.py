"""The command line of `./dev bench`."""

import argparse
import fnmatch
import shlex
import textwrap
from pathlib import Path

from results import BASELINE, SKERRY
from workloads import EXTRA_WORKLOADS, WORKLOADS

ROOT = Path(__file__).resolve().parent.parent
OPT_IN = [*EXTRA_WORKLOADS, "scale"]
MAX_SECONDS = 600

DESCRIPTION = """\
Measures Skerry beside redis-server, and any other RESP servers, in alternating
rounds. Prints Markdown tables, and writes JSON and an SVG chart.
docs/benchmarks.md has the method."""


def positive(text: str) -> int:
    if not text.replace("_", "").isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)


def seconds(text: str) -> float:
    if not 0.001 <= float(text) <= MAX_SECONDS:
        raise argparse.ArgumentTypeError(f"'{text}' is not from 0.001 to {MAX_SECONDS}")
    return float(text)


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="./dev bench", description=DESCRIPTION,
        epilog=textwrap.fill(f"workloads: {', '.join(WORKLOADS)}; and only when named: "
                             f"{', '.join(OPT_IN)}", 80, break_on_hyphens=False),
        formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("words", nargs="*", metavar="WORKLOAD | LABEL=COMMAND",
        help="a workload to run, or one more server, with {port} in its command; "
             f"the labels {SKERRY} and {BASELINE} replace those servers")
    add("--only", metavar="NAME,...", action="append", default=[],
        help="workloads to run; a name may be a pattern, such as 'mem-*'")
    add("--pin", action="store_true", help="give the server and the load CPUs of their own")
    add("--threads", type=positive, metavar="N",
        help="Skerry's threads, and with --pin the servers' CPUs "
             "(default: one thread for each CPU that it gets)")
    add("--rounds", type=positive, default=3, metavar="N", help="(default: 3)")
    add("--seconds", type=seconds, default=1.0, metavar="S", help="of a round (default: 1)")
    add("--shrink", type=positive, default=1, metavar="N",
        help="divide every count of keys and requests by N, for a quick try")
    add("--scale-keys", type=positive, nargs=2, default=[3_000_000, 30_000_000],
        metavar=("SMALL", "LARGE"), help="the sizes in `scale` (default: 3000000 30000000)")
    add("--scale-peers", action="store_true", help="run `scale` on every server, not only Skerry")
    add("--build", type=Path, default=ROOT / "build", metavar="FOLDER",
        help="where the programs are (default: build)")
    add("--json", type=Path, metavar="FILE", help="(default: bench.json in the build folder)")
    add("--chart", type=Path, metavar="FILE", help="(default: bench.svg in the build folder)")
    add("--redraw", type=Path, metavar="FILE",
        help="measure nothing; make the tables and the chart from this JSON")
    return parser


def read_peer(word: str) -> tuple[str, list[str]]:
    label, _, command = word.partition("=")
    if not label or "{port}" not in command:
        raise ValueError(f"'{word}' needs a label, and {{port}} in its command")
    built_in = {own.lower(): own for own in (SKERRY, BASELINE)}
    return built_in.get(label.lower(), label), shlex.split(command)


def matching_names(pattern: str) -> list[str]:
    names = [pattern] if pattern in OPT_IN else fnmatch.filter(WORKLOADS, pattern)
    if not names:
        raise ValueError(f"no workload is named '{pattern}'")
    return names


def parse_options() -> argparse.Namespace:
    """Adds `peers`, a command for each label, and `names`, the workloads that were asked for."""
    parser = make_parser()
    options = parser.parse_intermixed_args()
    patterns = [pattern for listed in options.only for pattern in listed.split(",")]
    patterns += [word for word in options.words if "=" not in word]
    try:
        peers = [read_peer(word) for word in options.words if "=" in word]
        options.names = list(dict.fromkeys(name for pattern in patterns
                                           for name in matching_names(pattern)))
    except ValueError as error:
        parser.error(str(error))
    options.peers = dict(peers)
    if len(options.peers) < len(peers):
        parser.error("two servers have the same label")
    options.json = options.json or options.build / "bench.json"
    options.chart = options.chart or options.build / "bench.svg"
    for path in [options.chart] if options.redraw else [options.chart, options.json]:
        if path.is_dir() or not path.parent.is_dir():
            parser.error(f"cannot write {path}")
    return options
