"""`./dev bench`: measures the servers, and reports."""

import argparse
import platform
import shlex
import signal
import sys
from pathlib import Path

import chart
import placement
import report
from client import Failure
from options import parse_options
from results import BASELINE, SKERRY, Results, load_results
from rig import Rig
from rounds import measure
from scale import Scale
from servers import LOCAL_FLAGS, with_absolute_program
from workloads import EXTRA_WORKLOADS, WORKLOADS


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def describe_machine() -> str:
    models = [line.partition(":")[2].strip()
              for line in Path("/proc/cpuinfo").read_text().splitlines()
              if line.startswith("model name")]
    return (f"{models[0] if models else platform.machine()}, "
            f"{counted(len(placement.usable_cpus()), 'CPU')}, "
            f"Linux {platform.release().partition('-')[0]}, over loopback")


def describe_method(rig: Rig) -> str:
    server_cpus = counted(len(rig.placement.server_cpus), "CPU")
    where = (f"the server pinned to {server_cpus} and the load to {len(rig.placement.load_cpus)}"
             if rig.placement.is_pinned else f"the server and the load sharing {server_cpus}")
    size = f", at 1/{rig.shrink} of the full sizes" if rig.shrink > 1 else ""
    return f"Medians of {counted(rig.rounds, 'round')} of {rig.seconds:g} s, with {where}{size}"


def describe_server(rig: Rig, command: list[str]) -> dict[str, str]:
    """Starts it, so that a wrong command ends the run at once."""
    with rig.start(command) as server:
        fields = server.client.info("server")
    # A server that is not Redis gives its own version beside the one that it passes for.
    own = [value for name, value in fields.items()
           if name.endswith("_version") and name not in ("redis_version", "gcc_version")]
    return {"version": own[0] if own else fields.get("redis_version", ""),
            "command": shlex.join([Path(command[0]).name, *command[1:]])}


def server_commands(options: argparse.Namespace) -> dict[str, list[str]]:
    threads = ["--threads", str(options.threads)] if options.threads else []
    commands = {SKERRY: [str(options.build.absolute() / "skerry-server"), *LOCAL_FLAGS, *threads],
                BASELINE: ["redis-server", *LOCAL_FLAGS], **options.peers}
    return {label: with_absolute_program(command) for label, command in commands.items()}


def measure_all(options: argparse.Namespace) -> Results:
    """Saves after each workload, so that an interrupted run keeps what it has."""
    where = placement.pinned(options.threads) if options.pin else placement.unpinned()
    rig = Rig(options.build, where, options.rounds, options.seconds, options.shrink)
    commands = server_commands(options)
    results = Results(describe_machine(), describe_method(rig),
                      {label: describe_server(rig, command) for label, command in commands.items()})

    workloads = WORKLOADS | EXTRA_WORKLOADS | {"scale": Scale(*options.scale_keys)}
    names = options.names or list(WORKLOADS)
    for number, name in enumerate(names, 1):
        print(f"[{number}/{len(names)}] {name}", file=sys.stderr)
        is_alone = name == "scale" and not options.scale_peers
        entrants = {label: commands[label] for label in ([SKERRY] if is_alone else commands)}
        results.workloads[name] = measure(workloads[name], rig, entrants)
        results.save(options.json)
    print(f"Wrote {options.json}", file=sys.stderr)
    return results


def main() -> int:
    options = parse_options()
    # As an exception, a signal stops the servers on its way out.
    for number in signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.default_int_handler)
    try:
        results = load_results(options.redraw) if options.redraw else measure_all(options)
        if drawing := chart.draw(results):
            options.chart.write_text(drawing, encoding="utf-8")
            print(f"Wrote {options.chart}", file=sys.stderr)
    except (Failure, OSError) as failure:
        sys.exit(f"bench: {failure}")
    except KeyboardInterrupt:
        sys.exit("bench: interrupted")
    print(report.markdown(results))
    return 1 if any(outcome.failures for outcome in results.workloads.values()) else 0


if __name__ == "__main__":
    sys.exit(main())
