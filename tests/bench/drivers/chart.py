"""Draws the headline ratios as an SVG bar chart."""

import html
import re
from typing import Iterable

from drivers.setting import Figure

_HEADLINE = re.compile(r"(?!.*p99)(?P<case>.*): ringcache / (?P<rival>.*)")
_WIDTH, _LEFT, _RIGHT, _TOP, _ROW = 760, 300, 70, 64, 34


def draw(figures: Iterable[Figure]) -> str:
    bars = [(match, figure.value) for figure in figures
            if (match := _HEADLINE.fullmatch(figure.name))]
    if not bars:
        raise RuntimeError("a chart needs the figures of mix-speed, single, cluster or values")
    scale = (_WIDTH - _LEFT - _RIGHT) / max(1, *(value for _, value in bars))
    bottom = _TOP + _ROW * len(bars)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {bottom + 34}" role="img" '
        f'width="{_WIDTH}" font-family="system-ui, sans-serif" font-size="13" fill="#1f2328">',
        "<title>ringcache's throughput as a multiple of its peers'</title>",
        '<rect width="100%" height="100%" rx="8" fill="#fff"/>',
        '<text x="20" y="34" font-size="16" font-weight="600">'
        "Requests per second of server CPU time, as a multiple of the peer's</text>",
    ]
    for row, (match, value) in enumerate(bars):
        y, width = _TOP + _ROW * row, value * scale
        parts += [
            f'<text x="{_LEFT - 12}" y="{y + 16}" text-anchor="end">{html.escape(match["case"])} '
            f'<tspan fill="#656d76">vs {html.escape(match["rival"])}</tspan></text>',
            f'<rect x="{_LEFT}" y="{y}" width="{width:.1f}" height="22" rx="3" '
            f'fill="{"#2f81f7" if value >= 1 else "#bf8700"}"/>',
            f'<text x="{_LEFT + max(width, scale) + 8:.1f}" y="{y + 16}" font-weight="600">'
            f"{value:.2f}×</text>",
        ]
    even = f"{_LEFT + scale:.1f}"
    parts += [
        f'<path d="M{even} {_TOP - 8}V{bottom}" stroke="#1f2328" stroke-dasharray="3 3"/>',
        f'<text x="{even}" y="{bottom + 16}" text-anchor="middle" fill="#656d76">the peer</text>',
        "</svg>\n",
    ]
    return "\n".join(parts)
