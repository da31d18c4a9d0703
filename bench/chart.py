"""Draws each server's throughput, as a multiple of the baseline's, in SVG.

The chart has no background, and its colours are middle tones that read on white and on black.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from statistics import median

from results import BASELINE, Results
from traffic import LOAD_LIMIT

INK = "#727b86"
COLOURS = ["#2f81d6", "#d9772b", "#2f9e6e", "#a56ad9", "#d6538a", "#9a8f1f"]
FONT = "-apple-system, 'Segoe UI', Helvetica, Arial, sans-serif"

WIDTH, MARGIN = 760, 12
LEFT, RIGHT = 112, WIDTH - 64  # of the bars
LINE_HEIGHT, BAR_HEIGHT, GROUP_GAP = 19, 15, 7
LETTER_WIDTH = 7.5
MOST_GRID_LINES = 10


@dataclass(frozen=True)
class Bar:
    label: str
    ratio: float
    is_load_limited: bool


def bars_by_workload(results: Results) -> dict[str, list[Bar]]:
    groups = {name: [Bar(label, median(ratios), outcome.limit(label) == LOAD_LIMIT)
                     for label in results.servers
                     if label != BASELINE and (ratios := outcome.ratios(label, "per_second"))]
              for name, outcome in results.workloads.items()}
    return {name: bars for name, bars in groups.items() if bars}


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}"{style and " "}{style}>{escape(words)}</text>'


def box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return (f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height}" rx="2" '
            f'fill="{colour}"/>')


class Chart:
    """Its parts are drawn from the top down, and each moves `y` past itself."""

    def __init__(self, results: Results, groups: dict[str, list[Bar]]) -> None:
        self.results, self.groups = results, groups
        self.bars = [bar for bars in groups.values() for bar in bars]
        labels = dict.fromkeys(bar.label for bar in self.bars)
        self.colours = {label: COLOURS[i % len(COLOURS)] for i, label in enumerate(labels)}
        self.most = math.ceil(max(1, *(bar.ratio for bar in self.bars)))
        subject = f"{self.bars[0].label}'s throughput" if len(labels) == 1 else "Throughput"
        self.title = f"{subject} relative to {BASELINE} {results.servers[BASELINE]['version']}"
        self.y = 0.0

    def x_of(self, ratio: float) -> float:
        return LEFT + (RIGHT - LEFT) * ratio / self.most

    def line_of_text(self, words: str, style: str = 'font-size="12"') -> str:
        self.y += LINE_HEIGHT
        return text(MARGIN, self.y, words, style)

    def legend(self) -> Iterator[str]:
        self.y += LINE_HEIGHT + GROUP_GAP
        x = float(LEFT)
        for label, colour in self.colours.items():
            yield box(x, self.y - 10, 11, 11, colour)
            yield text(x + 16, self.y, label)
            x += 36 + LETTER_WIDTH * len(label)

    def rule(self, ratio: int, top: float, bottom: float, style: str) -> str:
        return f'<path d="M{self.x_of(ratio):.1f} {top}V{bottom}" stroke="{INK}" {style}/>'

    def group(self, name: str, bars: list[Bar]) -> Iterator[str]:
        yield text(LEFT - 8, self.y + BAR_HEIGHT * len(bars) / 2 + 4, name, 'text-anchor="end"')
        for bar in bars:
            end, colour = self.x_of(bar.ratio), self.colours[bar.label]
            yield box(LEFT, self.y, end - LEFT, BAR_HEIGHT - 1, colour)
            yield text(max(end, self.x_of(1)) + 5, self.y + BAR_HEIGHT - 3.5,
                       f"{bar.ratio:.2f}×{' *' if bar.is_load_limited else ''}",
                       f'font-size="12" font-weight="600" fill="{colour}"')
            self.y += BAR_HEIGHT
        self.y += GROUP_GAP

    def plot(self) -> Iterator[str]:
        self.y += LINE_HEIGHT + GROUP_GAP
        axis, top = self.y, self.y + 5
        self.y = top + GROUP_GAP
        groups = [part for name, bars in self.groups.items() for part in self.group(name, bars)]
        for ratio in range(1, self.most + 1, math.ceil(self.most / MOST_GRID_LINES)):
            yield self.rule(ratio, top, self.y, 'stroke-opacity="0.18"')
            yield text(self.x_of(ratio), axis, BASELINE if ratio == 1 else f"{ratio}×",
                       'font-size="12" text-anchor="middle"')
        yield from groups
        yield self.rule(1, top, self.y, 'stroke-width="1.5" stroke-dasharray="4 3"')

    def parts(self) -> Iterator[str]:
        yield f"<title>{escape(self.title)}</title>"
        yield self.line_of_text(self.title, 'font-size="16" font-weight="600"')
        if len(self.colours) > 1:
            yield from self.legend()
        yield from self.plot()
        yield self.line_of_text("-p16: pipelines of 16 commands. plain-: under redis-benchmark.")
        if any(bar.is_load_limited for bar in self.bars):
            yield self.line_of_text("* The load generator was the limit, not the server.")
        yield self.line_of_text(f"{self.results.method}.")
        yield self.line_of_text(f"{self.results.machine}.")


def draw(results: Results) -> str | None:
    """Gives nothing if no throughput was compared."""
    groups = bars_by_workload(results)
    if not groups:
        return None
    chart = Chart(results, groups)
    body = "\n".join(chart.parts())
    height = round(chart.y + MARGIN)
    return (f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{WIDTH}" height="{height}" '
            f'viewBox="0 0 {WIDTH} {height}" font-family="{FONT}" font-size="13" fill="{INK}">\n'
            f"{body}\n</svg>\n")
