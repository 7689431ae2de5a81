"""Draws the manual's bar charts as SVG."""

from dataclasses import dataclass
from html import escape

WIDTH = 720
LABEL_WIDTH = 170
LONGEST_BAR = 360
ROW = 22
GAP = 12


@dataclass(frozen=True)
class Bar:
    value: float
    text: str
    is_baseline: bool = False


def chart(title: str, groups: dict[str, list[Bar]], *, one_scale: bool) -> str:
    """With `one_scale`, bars can be compared between groups too."""
    greatest = max(bar.value for bars in groups.values() for bar in bars)
    parts, top = [], 42
    for name, bars in groups.items():
        scale = LONGEST_BAR / (greatest if one_scale else max(bar.value for bar in bars))
        parts.append(f'<text x="12" y="{top + 15}">{escape(name)}</text>')
        for bar in bars:
            width = max(1, round(bar.value * scale))
            colour = "#9aa3ad" if bar.is_baseline else "#1769aa"
            parts += [
                f'<rect x="{LABEL_WIDTH}" y="{top}" width="{width}" height="20" fill="{colour}"/>',
                f'<text x="{LABEL_WIDTH + width + 6}" y="{top + 15}">{escape(bar.text)}</text>',
            ]
            top += ROW
        top += GAP
    head = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{top}" '
        'font-family="sans-serif" font-size="13" role="img">',
        f"<title>{escape(title)}</title>",
        '<rect width="100%" height="100%" fill="#fff"/>',
        f'<text x="12" y="24" font-weight="bold">{escape(title)}</text>',
    ]
    return "\n".join([*head, *parts, "</svg>\n"])
