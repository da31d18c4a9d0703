"""What a run measured, round by round. The report and the chart are made from this alone."""

import json
from collections import Counter
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

from client import Failure

FORMAT = 1
SKERRY = "Skerry"
BASELINE = "Redis"

# One round of one server, by the names of the figures.
Sample = dict[str, Any]


@dataclass
class Outcome:
    """One workload, by the servers' labels."""

    kind: str
    samples: dict[str, list[Sample]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def values(self, label: str, figure: str) -> list[Any]:
        return [sample[figure] for sample in self.samples.get(label, []) if figure in sample]

    def median(self, label: str, figure: str) -> float | None:
        values: list[float] = self.values(label, figure)
        return median(values) if values else None

    def ratios(self, label: str, figure: str) -> list[float]:
        """To the baseline in the same round."""
        pairs = zip(self.values(label, figure), self.values(BASELINE, figure))
        return [value / base for value, base in pairs if base > 0]

    def limit(self, label: str) -> str:
        """What most often held the throughput back."""
        limits: list[str] = self.values(label, "limit")
        return Counter(limits).most_common(1)[0][0] if limits else ""


@dataclass
class Results:
    machine: str
    method: str
    servers: dict[str, dict[str, str]]  # each label's command and version
    workloads: dict[str, Outcome] = field(default_factory=dict)

    def of_kind(self, kind: str) -> dict[str, Outcome]:
        return {name: outcome for name, outcome in self.workloads.items() if outcome.kind == kind}

    def save(self, path: Path) -> None:
        path.write_text(json.dumps({"format": FORMAT, **asdict(self)}, indent=1) + "\n")


def load_results(path: Path) -> Results:
    try:
        saved = json.loads(path.read_text())
        if saved["format"] != FORMAT:
            raise Failure(f"{path} has format {saved['format']}, not {FORMAT}")
        return Results(saved["machine"], saved["method"], saved["servers"],
                       {name: Outcome(**fields) for name, fields in saved["workloads"].items()})
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise Failure(f"{path} does not hold a run's results: {error!r}") from error
