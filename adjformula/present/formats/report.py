"""One self-contained, printable page: a part without code for a board, and one for the analyst."""

import base64
import html
import importlib.util
import io
from collections.abc import Callable, Sequence
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from adjformula.common.wording import visible
from adjformula.present.blocks import Content, has_code, in_voice, rewritten, without_code
from adjformula.present.charts.axes import OWN
from adjformula.present.charts.fonts import supply_fonts, warn_of_boxes
from adjformula.present.formats import markup
from adjformula.present.meanings import with_units
from adjformula.remedies import Voice
from adjformula.version import __version__

# A caption, and a function that draws on the Axes given to it.
Picture = tuple[str, Callable[[Any], Any]]
# On a screen, a longer table scrolls within a box of its own.
_MOST_ROWS_IN_FULL = 25


@cache
def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


@cache
def _software() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    return f"adjformula {__version__} ({libraries})"


def _figure(caption: str, draw: Callable[[Any], Any], boxes: set[str], small: bool) -> str:
    """Adds to `boxes` the characters that no font has. One `small` drawing serves all screens."""
    from matplotlib.figure import Figure

    def source(width: float, height: float, dpi: int) -> str:
        figure, image = Figure(figsize=(width, height), layout="constrained", gid=OWN), io.BytesIO()
        boxes.update(supply_fonts(draw(figure.add_subplot())))
        figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
        return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()

    # A phone gets its own drawing, since a shrunken one has unreadable labels. It is no <source>,
    # which a browser would also print.
    sizes = {"small": (5, 3, 170)} if small else {"wide": (8, 4.8, 150), "narrow": (4.4, 5.2, 170)}
    picture = "".join(
        f'<img class="{kind}" alt="{html.escape(visible(caption))}" src="{source(*size)}">'
        for kind, size in sizes.items()
    )
    return f"<figure>{picture}<figcaption>{markup.escape(caption)}</figcaption></figure>"


def _figures(pictures: Sequence[Picture], small: bool) -> list[str]:
    if not importlib.util.find_spec("matplotlib"):
        return []
    boxes: set[str] = set()
    figures = [_figure(without_code(caption), draw, boxes, small) for caption, draw in pictures]
    warn_of_boxes(boxes)
    return figures


def _cautions(board: Content, retold: Callable[[str], str]) -> str:
    """Returns what the findings mean for the reader, the gravest first, and each kind once."""
    if not board.findings:
        return ""
    items: dict[str, None] = {}
    for found in sorted(board.findings, key=lambda found: not found.voids):
        text = found.message if board.is_sheet else retold(with_units(found))
        headline = markup.escape(found.headline)
        items[f"<li><strong>{headline}.</strong> {markup.escape(text)}</li>"] = None
    return f'<h2>What to keep in mind</h2><ul class="cautions">{"".join(items)}</ul>'


def _for_the_analyst(content: Content, voice: Voice, lacks_plots: bool) -> list[str]:
    advice = in_voice([text for text in content.opening if has_code(text)], voice)
    content = in_voice(content, voice)
    missing = "The plots need matplotlib. Install it with: pip install matplotlib"
    return [
        '<section id="analyst"><h2>For the analyst</h2>',
        markup.paragraphs([*advice, missing * lacks_plots]),
        markup.findings(None if content.is_sheet else content.findings, "h3"),
        *(markup.table(block, "h3") for block in content.details),
        f"<h3>How {'this was worked out' if content.is_sheet else 'to reproduce this'}</h3>",
        markup.facts({**content.facts, "Software": _software()}),
        "</section>",
    ]


def render(
    content: Content, pictures: Sequence[Picture], voice: Voice, retold: Callable[[str], str]
) -> str:
    """`retold` puts the client's noun into the text that is added here."""
    figures, board = _figures(pictures, content.is_sheet), rewritten(content, without_code)
    kind = "scroll own" if content.is_sheet else "scroll units"
    tables = [
        markup.table(block, "h2", kind + " long" * (len(block.rows) > _MOST_ROWS_IN_FULL))
        for block in (board.units, *board.further)
    ]
    plots = ["<h2>Plots</h2>", *figures[1:]] if figures[1:] else []
    cautions = _cautions(board, retold)
    prompt = html.escape(visible(retold("Find a unit or verdict")))
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{html.escape(visible(content.title))}</title>",
            f"<style>{markup.STYLE}{_asset('report.css')}</style></head>",
            f'<body class="adjformula" data-prompt="{prompt}">',
            f"<h1>{markup.escape(content.title)}</h1>",
            f'<div class="conclusion{" void" * content.is_void}">',
            markup.paragraphs([*board.opening, board.conclusion]),
            "</div>",
            *figures[:1],
            *(
                [*figures[1:], *tables, cautions]
                if content.is_sheet
                else [cautions, *plots, *tables]
            ),
            *_for_the_analyst(content, voice, bool(pictures) and not figures),
            f"<script>{_asset('report.js')}</script>" * (not content.is_sheet),
            "</body></html>\n",
        ]
    )
