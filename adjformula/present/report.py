"""One self-contained, printable HTML page: conclusion and warnings first."""

import base64
import html
import importlib.util
import io
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Any

from adjformula.present import markup
from adjformula.present.blocks import Content, visible
from adjformula.present.fonts import supply_fonts, warn_of_boxes
from adjformula.version import __version__

# A caption, and a function that draws on the Axes given to it.
Picture = tuple[str, Callable[[Any], Any]]

_PAGE_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 52rem; margin: 0 auto; padding: 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin-top: 2rem; break-after: avoid; }
.conclusion { font-size: 1.1rem; padding: .8rem 1rem; background: #eef4f9;
              border-left: 4px solid #0072b2; }
ul { padding-left: 1.2rem; }
code { color: #555; font-size: .8em; }
figure { margin: 1.5rem 0; break-inside: avoid; }
figcaption { font-size: .9em; }
img { max-width: 100%; }
table { font-size: .9rem; }
.scroll table { width: 100%; }
.scroll tbody tr:nth-child(even) { background: #f5f5f5; }
tr { break-inside: avoid; }
@media screen and (max-width: 520px) {
  .scroll tr { background: #fff; }
  .adjformula .scroll tr > :first-child { position: sticky; left: 0; background: inherit;
                                          max-width: 9em; min-width: 5em; white-space: normal; }
}
@page { margin: 16mm; }
@media print {
  body { font-size: 10pt; max-width: none; padding: 0; }
  table { font-size: 8.5pt; }
  img { max-height: 105mm; }
  .adjformula .scroll { overflow: visible; }
  .adjformula .text { white-space: normal; }
}
"""


def _figure(caption: str, draw: Callable[[Any], Any], boxes: set[str]) -> str:
    """Adds to `boxes` the characters that no font has."""
    from matplotlib.figure import Figure

    def source(size: tuple[float, float], dpi: int) -> str:
        figure, image = Figure(figsize=size, layout="constrained"), io.BytesIO()
        boxes.update(supply_fonts(draw(figure.add_subplot())))
        figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
        return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()

    # A phone gets its own drawing, since a shrunken one has unreadable labels.
    return (
        f'<figure><picture><source media="screen and (max-width: 520px)" '
        f'srcset="{source((4.4, 4.8), 170)}">'
        f'<img alt="{html.escape(visible(caption))}" src="{source((8, 4.8), 150)}"></picture>'
        f"<figcaption>{markup.escape(caption)}</figcaption></figure>"
    )


def render(content: Content, pictures: Sequence[Picture]) -> str:
    if importlib.util.find_spec("matplotlib"):
        boxes: set[str] = set()
        figures = [_figure(*picture, boxes) for picture in pictures]
        warn_of_boxes(boxes)
    else:
        figures = ["<p>The plots need matplotlib. Install it with: pip install matplotlib</p>"]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    facts = {**content.facts, "Software": f"adjformula {__version__} ({libraries})"}
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{html.escape(visible(content.title))}</title>",
            f'<style>{markup.STYLE}{_PAGE_STYLE}</style></head><body class="adjformula">',
            f"<h1>{markup.escape(content.title)}</h1>",
            f'<p class="conclusion">{markup.escape(content.conclusion)}</p>',
            markup.findings(content.findings, "h2"),
            "<h2>Plots</h2>",
            *figures,
            *(markup.table(block, "h2") for block in (content.units, *content.details)),
            "<h2>How to reproduce this</h2>",
            markup.facts(facts),
            "</body></html>\n",
        ]
    )
