"""A summary as aligned plain text, within 100 columns."""

import textwrap
import unicodedata
from collections.abc import Callable

from adjformula.common.wording import visible
from adjformula.present.blocks import Content, Table, tagged

WIDTH = 100
_WIDEST_LABEL, _NARROWEST_LABEL, _GUTTER = 44, 24, 2


def display_width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0
        if unicodedata.category(c) in ("Mn", "Me", "Cf")
        else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def shorten(text: str, width: int) -> str:
    """Cuts the middle, since labels tend to differ at their ends."""
    if display_width(text) <= width:
        return text
    keep = width - 3
    while display_width(cut := f"{text[: keep // 2]}...{text[-(keep - keep // 2) :]}") > width:
        keep -= 1
    return cut


def _wrap(text: str, first: str = "", rest: str = "") -> list[str]:
    width = WIDTH
    while True:
        lines = textwrap.wrap(
            visible(text),
            width,
            initial_indent=first,
            subsequent_indent=rest,
            break_on_hyphens=False,
        )
        if all(display_width(line) <= WIDTH for line in lines):
            return lines
        width -= 5


def _on_two_lines(headers: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Returns the headings of the figures broken at their last space, if any has one."""
    first, _, second = zip(
        ("", "", headers[0]), *(h.rpartition(" ") for h in headers[1:]), strict=True
    )
    return [first, second] if any(first) else [headers]


def _table(table: Table, show: Callable[[str], str]) -> list[str]:
    headers, body = [table.headers], [[show(visible(cell)) for cell in row] for row in table.rows]
    widest = (max(map(display_width, c)) for c in zip(table.headers, *body, strict=True))
    if sum(width + _GUTTER for width in widest) - _GUTTER > WIDTH:
        headers = _on_two_lines(table.headers)
    headings = ([show(visible(cell)) for cell in row] for row in headers)
    columns = [list(column) for column in zip(*headings, *body, strict=True)]
    widths = [max(map(display_width, column)) for column in columns]
    for j in sorted(table.text_columns, reverse=True):
        widths[j] = min(widths[j], _WIDEST_LABEL)
    for j in sorted(table.text_columns, reverse=True):
        excess = sum(widths) + _GUTTER * (len(widths) - 1) - WIDTH
        widths[j] = min(widths[j], max(widths[j] - excess, _NARROWEST_LABEL))
    for j, column in enumerate(columns):
        cells = [shorten(cell, widths[j]) for cell in column]
        pads = [" " * (widths[j] - display_width(cell)) for cell in cells]
        left = j in table.text_columns
        columns[j] = [c + p if left else p + c for c, p in zip(cells, pads, strict=True)]

    # As in R, columns that do not fit continue below, with the labels repeated.
    panels = [[0]]
    for j in range(1, len(columns)):
        if sum(widths[k] + _GUTTER for k in panels[-1]) + widths[j] > WIDTH:
            panels.append([0])
        panels[-1].append(j)

    def aside(text: str, is_gap: bool) -> str:
        return f"... ({text})" if is_gap else shorten(show(visible(f"-- {text}")), WIDTH)

    lines = _wrap(show(f"{table.title}:")) + _wrap(show(table.lead))
    for panel in panels:
        rows = zip(*(columns[j] for j in panel), strict=True)
        texts = [(" " * _GUTTER).join(row).rstrip() for row in rows]
        lines += [*texts[: len(headers)], *table.with_asides(texts[len(headers) :], aside)]
    return lines + _wrap(show(table.note))


def render(content: Content, show: Callable[[str], str] = str) -> str:
    """`show` may respell any text before it is laid out."""
    title = show(visible(content.title))
    lines = [*_wrap(title), "=" * min(display_width(title), WIDTH)]
    for paragraph in content.opening:
        lines += _wrap(show(paragraph))
    lines += [""] * bool(content.opening)
    indent = max(map(len, content.facts)) + 3
    for name, value in content.facts.items():
        lines += _wrap(show(value), f"{name}:".ljust(indent), " " * indent)
    for table in content.tables:
        lines += ["", *_table(table, show)]
    if content.conclusion:
        lines += ["", *_wrap(show(content.conclusion))]
    if content.findings is not None:
        lines += ["", "Warnings:" if content.findings else "Warnings: none."]
    for finding in content.findings or ():
        lines += _wrap(show(tagged(finding)), "* ", "  ")
    return "\n".join(lines)
