"""One self-contained, printable HTML page: the answer, a picture, the warnings, the detail."""

import base64
import html
import importlib.util
import io
from collections.abc import Callable, Sequence
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from adjformula.common.wording import visible
from adjformula.present.blocks import Content
from adjformula.present.charts.fonts import supply_fonts, warn_of_boxes
from adjformula.present.formats import markup
from adjformula.version import __version__

# A caption, and a function that draws on the Axes given to it.
Picture = tuple[str, Callable[[Any], Any]]


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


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
            f"<style>{markup.STYLE}{_asset('report.css')}</style></head>",
            '<body class="adjformula">',
            f"<h1>{markup.escape(content.title)}</h1>",
            f'<div class="conclusion{" void" * content.is_void}">',
            markup.paragraphs([*content.opening, content.conclusion]),
            "</div>",
            *figures[:1],
            markup.findings(content.findings, "h2"),
            *(["<h2>Plots</h2>", *figures[1:]] if figures[1:] else []),
            *(markup.table(t, "h2", "scroll units") for t in (content.units, *content.further)),
            *(markup.table(block, "h2") for block in content.details),
            "<h2>How to reproduce this</h2>",
            markup.facts(facts),
            f"<script>{_asset('report.js')}</script></body></html>\n",
        ]
    )
