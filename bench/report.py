"""Prints results as Markdown tables, and draws them as SVG bar charts in build/bench."""

import math
from collections.abc import Sequence
from html import escape

from cluster import ROOT

COLOURS = ["#1f5fa8", "#e08a1e", "#5a9e5a", "#b04a4a", "#8a6bb0"]


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(f"\n## {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(str(cell) for cell in row) + " |", flush=True)


def three_digits(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{three_digits(seconds / size)} {unit}"


def chart(name: str, title: str, groups: dict[str, dict[str, float]], floor: float) -> None:
    """Horizontal bars on a logarithmic axis that starts at `floor`."""
    series = list(dict.fromkeys(label for bars in groups.values() for label in bars))
    decades = math.log10(max(value for bars in groups.values() for value in bars.values()) / floor)
    parts, y = [f'<text x="10" y="22" font-size="15">{escape(title)}</text>'], 40
    for group, bars in groups.items():
        parts.append(f'<text x="10" y="{y + 11}">{escape(group)}</text>')
        for label, value in bars.items():
            width = 2 + 330 * math.log10(max(value, floor) / floor) / decades
            number = f"{value:.0f}" if value >= 100 else f"{value:.2g}"
            parts.append(
                f'<rect x="240" y="{y}" width="{width:.0f}" height="12" '
                f'fill="{COLOURS[series.index(label) % len(COLOURS)]}"/>'
            )
            parts.append(f'<text x="{245 + width:.0f}" y="{y + 11}">{number} {escape(label)}</text>')
            y += 14
        y += 10
    path = ROOT / "build/bench" / f"{name}.svg"
    path.parent.mkdir(parents=True, exist_ok=True)
    head = f'<svg xmlns="http://www.w3.org/2000/svg" width="740" height="{y}" font-family="sans-serif" font-size="12">'
    path.write_text("\n".join([head, f'<rect width="740" height="{y}" fill="white"/>', *parts, "</svg>\n"]))
