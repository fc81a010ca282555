"""What the charts share."""

from collections.abc import Iterable
from html import escape

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#999999", "#e69f00", "#009e73", "#0072b2", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
MARGIN = 20


def document(title: str, width: float, height: float, shapes: Iterable[str]) -> str:
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="13" fill="#222">',
            f"<title>{escape(title)}</title>",
            '<rect width="100%" height="100%" fill="white"/>',
            text(MARGIN, 30, title, 'font-size="16" font-weight="bold"'),
            *shapes,
            "</svg>\n",
        ]
    )


def text(x: float, baseline: int, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{baseline}" {style}>{escape(words)}</text>'
