"""A summary as HTML. Every piece of text passes through `escape`."""

import html
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest

from adjformula.common.findings import Finding
from adjformula.common.wording import visible
from adjformula.present.blocks import Content, Table

STYLE = """
.adjformula { text-align: left; }
.adjformula .scroll { overflow-x: auto; }
.adjformula table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
.adjformula th, .adjformula td { padding: .2em .55em; text-align: right; white-space: nowrap; }
.adjformula .text { text-align: left; }
.adjformula tbody th { font-weight: normal; }
.adjformula thead th { border-bottom: 1px solid #888; white-space: normal; vertical-align: bottom; }
.adjformula .facts td { white-space: normal; overflow-wrap: anywhere; }
.adjformula .facts th { font-weight: 600; vertical-align: top; }
.adjformula .group td { font-weight: 600; padding-top: .7em; }
.adjformula .note { font-size: .9em; }
.adjformula li { margin-bottom: .6em; }
"""


def escape(text: str) -> str:
    # Notebooks would typeset whatever stands between two dollar signs in one text node.
    return html.escape(visible(text)).replace("$", "<span>$</span>")


def facts(items: Mapping[str, str]) -> str:
    rows = "".join(
        f'<tr><th class="text" scope="row">{escape(name)}</th>'
        f'<td class="text">{escape(value)}</td></tr>'
        for name, value in items.items()
    )
    return f'<table class="facts">{rows}</table>'


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts if text)


def table(block: Table, heading: str, kind: str = "scroll") -> str:
    def aside(text: str, is_gap: bool) -> str:
        cell = f'<td class="text" colspan="{len(block.headers)}">'
        if is_gap:
            return f"<tr>{cell}&hellip; {escape(text)}</td></tr>"
        return f'</tbody><tbody><tr class="group">{cell}{escape(text)}</td></tr>'

    def row(cells: Sequence[str], header: bool, mark: str = "") -> str:
        parts = []
        for j, cell in enumerate(cells):
            tag = "th" if header or j == 0 else "td"
            kind = ' class="text"' if j in block.text_columns else ""
            parts.append(f"<{tag}{kind}>{escape(cell)}</{tag}>")
        start = f'<tr class="{html.escape(mark)}">' if mark else "<tr>"
        return f"{start}{''.join(parts)}</tr>"

    marked = zip_longest(block.rows, block.marks, fillvalue="")
    body = block.with_asides((row(cells, False, mark) for cells, mark in marked), aside)
    note = f'<p class="note">{escape(block.note)}</p>' if block.note else ""
    return "\n".join(
        [
            f"<{heading}>{escape(block.title)}</{heading}>{paragraphs([block.lead])}{note}",
            f'<div class="{kind}"><table>',
            f"<thead>{row(block.headers, True)}</thead><tbody>",
            *body,
            "</tbody></table></div>",
        ]
    )


def findings(items: Sequence[Finding] | None, heading: str) -> str:
    if items is None:
        return ""
    entries = "\n".join(
        f"<li><strong>{escape(item.headline)}.</strong> {escape(item.message)} "
        f"<code>{escape(item.code)}</code>{' (accepted)' * item.accepted}</li>"
        for item in items
    )
    return f"<{heading}>Warnings</{heading}>" + (f"<ul>{entries}</ul>" if items else "<p>None.</p>")


def render(content: Content) -> str:
    return "\n".join(
        [
            f'<div class="adjformula tex2jax_ignore mathjax_ignore"><style>{STYLE}</style>',
            f"<h3>{escape(content.title)}</h3>",
            paragraphs(content.opening),
            facts(content.facts),
            *(table(block, "h4") for block in content.tables),
            paragraphs([content.conclusion]),
            findings(content.findings, "h4"),
            "</div>",
        ]
    )
