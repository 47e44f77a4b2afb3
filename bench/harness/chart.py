"""The headline as a picture: requests per CPU second, for each proxy."""

from collections.abc import Sequence
from html import escape

from .report import Result

METRIC = "requests_per_cpu_second"
PANELS = {"send": "1 KB send", "mtls": "1 KB send over mTLS"}
LABELS = {
    "gateway": "a2a-gateway, whole pipeline",
    "nginx": "nginx, only forwarding",
    "haproxy": "HAProxy, only forwarding",
    "envoy": "Envoy: JWT, JSON field, limit",
}
WIDTH, LEFT, BAR_SPACE, ROW = 760, 230, 450, 28


def draw(results: Sequence[Result]) -> str | None:
    shown = [result for result in results if result.scenario.name in PANELS and not result.failure]
    if not shown:
        return None
    scale = BAR_SPACE / max(row[METRIC].high for result in shown for row in result.figures().values())
    shapes = [_text(16, 26, "Requests per CPU second of the proxy: median, lowest and highest round")]
    y = 34
    for result in shown:
        y += ROW
        shapes.append(_text(16, y, PANELS[result.scenario.name], 'font-weight="bold"'))
        for subject, figures in result.figures().items():
            y += ROW
            rate, colour = figures[METRIC], "#2563eb" if subject == "gateway" else "#a8b0bb"
            low, high = LEFT + rate.low * scale, LEFT + rate.high * scale
            shapes += [
                _text(LEFT - 10, y, LABELS[subject], 'text-anchor="end"'),
                f'<path d="M{LEFT} {y - 14}h{rate.median * scale:.0f}v18H{LEFT}z" fill="{colour}"/>',
                f'<path d="M{low:.0f} {y - 5}H{high:.0f}" stroke="#1f2937"/>',
                _text(round(high) + 8, y, f"{rate.median:,.0f}"),
            ]
        y += ROW // 2
    size = f'viewBox="0 0 {WIDTH} {y + 8}" width="{WIDTH}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">'
    return "\n".join([head, '<rect width="100%" height="100%" fill="#fff"/>', *shapes, "</svg>\n"])


def _text(x: int, y: int, words: str, style: str = "") -> str:
    return f'<text x="{x}" y="{y}" fill="#1f2937" {style}>{escape(words)}</text>'
