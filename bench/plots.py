"""Bar and line charts as SVG text. beside() makes a file's worth of one or more of them."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from statistics import fmean
from typing import NamedTuple

WIDTH = 400
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#000000")
MUTED = "#a6a6a6"
RULE = "#e0e0e0"


class Chart(NamedTuple):
    height: float
    shapes: list[str]


def figure(value: float) -> str:
    """Three significant digits, and never an exponent."""
    rounded = abs(float(f"{value:.3g}"))
    if rounded >= 100 or value == 0:
        return f"{value:,.0f}"
    return f"{value:.{2 - math.floor(math.log10(rounded))}f}"


def _text(x: float, y: float, words: str, anchor: str = "start", style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" {style}>{escape(words)}</text>'


def _line(points: Sequence[tuple[float, float]], color: str, width: float = 1) -> str:
    listed = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline points="{listed}" fill="none" stroke="{color}" stroke-width="{width}"/>'


def _title(words: str) -> str:
    return _text(10, 20, words, style='font-weight="bold"')


def _ticks(top: float) -> list[float]:
    """Round values from zero, of which the last is at least the top."""
    top = top or 1
    decade = 10.0 ** math.floor(math.log10(top / 5))
    step = next(decade * n for n in (1, 2, 5, 10) if decade * n * 5 >= top)
    return [step * n for n in range(math.ceil(top / step) + 1)]


def bars(title: str, samples: Mapping[str, Sequence[float]], stress: str = "traild") -> Chart:
    """A bar for each mean, with a line over its range. Labels that begin with stress stand out."""
    left, pitch = 20 + 6.5 * max(map(len, samples)), 22
    scale = (WIDTH - left - 60) / (max(max(values) for values in samples.values()) or 1)
    shapes = [_title(title)]
    for row, (label, values) in enumerate(samples.items()):
        y, mean = 44 + row * pitch, fmean(values)
        color = COLORS[0] if label.startswith(stress) else MUTED
        shapes += [
            _text(left - 8, y + 4, label, "end"),
            f'<rect x="{left}" y="{y - 8}" width="{mean * scale:.1f}" height="16" fill="{color}"/>',
            _line([(left + min(values) * scale, y), (left + max(values) * scale, y)], "black"),
            _text(left + max(values) * scale + 6, y + 4, figure(mean))]
    return Chart(44 + len(samples) * pitch, shapes)


def lines(title: str, x_label: str, series: Mapping[str, Sequence[tuple[float, float]]]) -> Chart:
    """A line for each series of (x, y). Both axes start at zero."""
    left, right, top, bottom = 60, WIDTH - 90, 36, 220
    xs = sorted({x for points in series.values() for x, _ in points})
    ys = _ticks(max(y for points in series.values() for _, y in points))

    def place(x: float, y: float) -> tuple[float, float]:
        return left + x / (xs[-1] or 1) * (right - left), bottom - y / ys[-1] * (bottom - top)

    shapes = [_title(title), _text((left + right) / 2, bottom + 34, x_label, "middle")]
    for y in ys:
        level = place(0, y)[1]
        shapes += [_line([(left, level), (right, level)], RULE),
                   _text(left - 6, level + 4, f"{y:,.10g}", "end")]
    shapes += [_text(place(x, 0)[0], bottom + 16, f"{x:g}", "middle") for x in xs]
    for row, (label, points) in enumerate(series.items()):
        color, placed = COLORS[row % len(COLORS)], [place(x, y) for x, y in points]
        shapes += [_line(placed, color, 2),
                   _text(right + 12, top + 8 + row * 16, label, style=f'fill="{color}"')]
        shapes += [f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3" fill="{color}"/>' for x, y in placed]
    return Chart(bottom + 46, shapes)


def beside(*charts: Chart, columns: int = 2) -> str:
    """An SVG document with the charts in rows."""
    groups, y = [], 0.0
    for first in range(0, len(charts), columns):
        row = charts[first:first + columns]
        for column, chart in enumerate(row):
            groups += [f'<g transform="translate({column * WIDTH} {y:g})">', *chart.shapes, "</g>"]
        y += max(chart.height for chart in row)
    width = WIDTH * min(columns, len(charts))
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{y:g}" '
        f'viewBox="0 0 {width} {y:g}" font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>', *groups, "</svg>\n"])
