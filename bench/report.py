"""Writes results as Markdown."""

from collections.abc import Iterator, Sequence
from statistics import median

from results import BASELINE, Outcome, Results
from traffic import LOAD_LIMIT

Row = Sequence[str]

LATENCIES = {"p50_us": "p50, µs", "p99_us": "p99, µs", "p999_us": "p99.9, µs"}
SNAPSHOT_FIGURES = {
    "peak_percent": "peak memory, % of resting",
    "slowest_ms": "slowest reply, ms",
    "writes_per_second": "writes a second meanwhile",
    "save_seconds": "save, s",
    "restart_seconds": "restart, s",
}
SCALE_FIGURES = {
    "small_bytes_per_key": "bytes per key at {small}",
    "large_bytes_per_key": "bytes per key at {large}",
    "bytes_percent": "the second, % of the first",
    "small_per_second": "`GET` a second at {small}",
    "large_per_second": "`GET` a second at {large}",
    "per_second_percent": "the second, % of the first",
    "large_growth_pause_ms": "longest pause in growing to {large}, ms of CPU",
    "large_expiry_pause_ms": "as they all expire",
    "large_flush_pause_ms": "in `FLUSHALL ASYNC`",
    "large_steady_pause_ms": "under plain reads, for comparison",
    "large_growth_sampled_pause_ms": "the same by a sampling timer: in growing",
    "large_expiry_sampled_pause_ms": "as they all expire",
    "large_flush_sampled_pause_ms": "in `FLUSHALL ASYNC`",
    "large_steady_sampled_pause_ms": "under plain reads, for comparison",
}


def rounded(value: float) -> str:
    """To three digits, which is more than a machine repeats."""
    value = float(f"{value:.3g}")
    return f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


def cell(outcome: Outcome, label: str, figure: str) -> str:
    value = outcome.median(label, figure)
    if value is None:
        return "failed" if label in outcome.failures else ""
    is_compared = label != BASELINE and not figure.endswith("_percent")
    ratios = outcome.ratios(label, figure) if is_compared else []
    return rounded(value) + (f" ({median(ratios):.2f}x)" if ratios else "")


def table(header: Row, rows: Sequence[Row]) -> str:
    widths = [max(len(text) for text in column) for column in zip(header, *rows)]
    return "\n".join(
        "| " + " | ".join(text.ljust(width) for text, width in zip(row, widths)) + " |"
        for row in [header, ["-" * width for width in widths], *rows])


def labels_in(results: Results, outcome: Outcome) -> list[str]:
    return [label for label in results.servers
            if label in outcome.samples or label in outcome.failures]


def traffic_row(outcome: Outcome, label: str, latencies: Sequence[str]) -> Row:
    ratios = outcome.ratios(label, "per_second") if label != BASELINE else []
    busy = (outcome.median(label, "server_busy"), outcome.median(label, "load_busy"))
    shares = ", ".join(f"{share:.0%}" for share in busy if share is not None)
    return [cell(outcome, label, "per_second"),
            f"{min(ratios):.2f} to {max(ratios):.2f}" if len(ratios) > 1 else "",
            *(cell(outcome, label, figure) for figure in ["server_cpu_ns", *latencies]),
            f"{outcome.limit(label)} ({shares})" if shares else ""]


def traffic_section(results: Results, kind: str, title: str,
                    latencies: Sequence[str]) -> Iterator[str]:
    outcomes = results.of_kind(kind)
    if not outcomes:
        return
    yield f"## {title}"
    yield table(["workload", "server", "commands a second", "ratio's range", "CPU each, ns",
                 *(LATENCIES[figure] for figure in latencies), "limit (server, load busy)"],
                [[f"`{name}`" if number == 0 else "", label,
                  *traffic_row(outcome, label, latencies)]
                 for name, outcome in outcomes.items()
                 for number, label in enumerate(labels_in(results, outcome))])
    for label in results.servers:
        if names := [f"`{name}`" for name, outcome in outcomes.items()
                     if outcome.limit(label) == LOAD_LIMIT]:
            yield (f"The load generator, not {label}, was the limit in {', '.join(names)}. "
                   "There the CPU for each command says more than the throughput.")


def memory_section(results: Results) -> Iterator[str]:
    if outcomes := results.of_kind("memory"):
        yield "## Bytes for each key or member"
        yield table(["workload", *results.servers],
                    [[f"`{name}`",
                      *(cell(outcome, label, "bytes_per_item") for label in results.servers)]
                     for name, outcome in outcomes.items()])


def figure_table(results: Results, outcome: Outcome, titles: dict[str, str]) -> str:
    labels = labels_in(results, outcome)
    return table(["", *labels], [[title, *(cell(outcome, label, figure) for label in labels)]
                                 for figure, title in titles.items()])


def snapshot_section(results: Results) -> Iterator[str]:
    for outcome in results.of_kind("snapshot").values():
        yield "## A snapshot under writes"
        yield figure_table(results, outcome, SNAPSHOT_FIGURES)


def scale_section(results: Results) -> Iterator[str]:
    for outcome in results.of_kind("scale").values():
        if not outcome.samples:
            continue
        first = next(iter(outcome.samples.values()))[0]
        sizes = {size: f"{first[f'{size}_keys']:,} keys" for size in ("small", "large")}
        yield "## Scale, with the server on one CPU"
        yield figure_table(results, outcome, {figure: title.format_map(sizes)
                                              for figure, title in SCALE_FIGURES.items()})
        for label, (sample, *_) in outcome.samples.items():
            for size, keys in sizes.items():
                if sample[f"{size}_limit"] == LOAD_LIMIT:
                    yield f"The load generator, not {label}, was the limit of `GET` at {keys}."
        if not first["is_exact"]:
            yield ("The probe was refused real-time priority, "
                   "so a pause may read a few milliseconds too long.")
        if "large_growth_sampled_pause_ms" not in first:
            yield "The probe was refused perf events, so it had no sampling timer."


def failure_section(results: Results) -> Iterator[str]:
    if lines := [f"- `{name}`, {label}: {' '.join(reason.split())}"
                 for name, outcome in results.workloads.items()
                 for label, reason in outcome.failures.items()]:
        yield "## Failures"
        yield "\n".join(lines)


def markdown(results: Results) -> str:
    return "\n\n".join([
        f"{results.machine}.\n{results.method}.\n"
        f"A ratio in brackets is the figure divided by {BASELINE}'s.",
        table(["server", "version", "command"],
              [[label, server["version"], f"`{server['command']}`"]
               for label, server in results.servers.items()]),
        *traffic_section(results, "traffic", "Traffic", list(LATENCIES)),
        *traffic_section(results, "redis-benchmark", "redis-benchmark", ["p50_us", "p99_us"]),
        *memory_section(results),
        *snapshot_section(results),
        *scale_section(results),
        *failure_section(results),
    ])
