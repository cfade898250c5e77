"""A summary as a LaTeX fragment, for a document that loads booktabs and longtable."""

import textwrap

from adjformula.common.wording import visible
from adjformula.present.blocks import Content, Table, tagged

_MOST_ROWS_UNBROKEN = 30
# A line of an article holds about this many letters of a table in the smallest type.
_LETTERS_A_LINE = 86
_ESCAPES = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\ensuremath{\sim}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\textasciigrave{}",
        # After \\ or \item, these would be read as options.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)


def escape(text: str) -> str:
    return visible(text).translate(_ESCAPES).replace("--", "-{}-")


def _breakable(text: str) -> str:
    """Returns escaped text in which a word that is too long for a narrow column may be broken."""
    words = (textwrap.wrap(word, 12, break_on_hyphens=False) for word in visible(text).split())
    return " ".join(r"\allowbreak{}".join(map(escape, pieces)) for pieces in words)


def _widths(table: Table, stacked: bool) -> list[int]:
    """Returns each column's letters, with its margin. A `stacked` heading has a line a word."""
    headers = [max(text.split() or [""], key=len) if stacked else text for text in table.headers]
    return [max(map(len, column)) + 2 for column in zip(headers, *table.rows, strict=True)]


def _columns(table: Table, widths: list[int]) -> str:
    """Returns the kinds of the columns. Long text wraps if the table is too wide for a line."""
    kinds = ["l" if j in table.text_columns else "r" for j in range(len(widths))]
    excess = sum(widths) - _LETTERS_A_LINE
    for j in sorted(table.text_columns, key=lambda j: -widths[j]):
        if (saved := min(excess, widths[j] - 14)) > 0:
            kinds[j] = rf"p{{{(widths[j] - saved - 2) / _LETTERS_A_LINE:.2f}\linewidth}}"
            excess -= saved
    return "".join(kinds)


def _table(table: Table) -> list[str]:
    stacked = sum(_widths(table, False)) > 0.85 * _LETTERS_A_LINE
    size = r"\scriptsize" if stacked else r"\footnotesize"
    layout = _columns(table, _widths(table, stacked))
    ragged = r"\raggedright " * layout.startswith("p")

    def row(cells: tuple[str, ...]) -> str:
        label = _breakable(cells[0]) if ragged else escape(cells[0])
        return ragged + " & ".join([label, *map(escape, cells[1:])]) + r" \\"

    def heading(j: int) -> str:
        text, side = escape(table.headers[j]), "l" if j in table.text_columns else "r"
        lines = text.replace(" ", r"\\")
        return rf"\shortstack[{side}]{{{lines}}}" if stacked and " " in text else text

    def aside(text: str, is_gap: bool) -> str:
        if is_gap:  # a printed page cannot be asked to show the rest
            text = rf"\dots{{}} and {escape(text.partition(';')[0])}"
        else:
            text = rf"\textbf{{{escape(text)}}}"
        return rf"\multicolumn{{{len(table.headers)}}}{{@{{}}l}}{{{text}}} \\"

    body = table.with_asides(map(row, table.rows), aside)
    head = " & ".join(map(heading, range(len(table.headers)))) + r" \\"
    lines = [rf"\subsubsection*{{{escape(table.title)}}}"]
    if table.lead:
        lines.append(rf"\noindent {escape(table.lead)}\par\smallskip")
    lines.append(rf"{{{size}\setlength{{\tabcolsep}}{{3pt}}")
    if len(body) > _MOST_ROWS_UNBROKEN:
        lines += [rf"\begin{{longtable}}[l]{{@{{}}{layout}@{{}}}}", r"\toprule", head, r"\midrule"]
        lines += [r"\endhead", r"\bottomrule", r"\endfoot", *body, r"\end{longtable}}"]
    else:
        lines += [rf"\noindent\begin{{tabular}}{{@{{}}{layout}@{{}}}}", r"\toprule", head]
        lines += [r"\midrule", *body, r"\bottomrule", r"\end{tabular}\par}\smallskip"]
    return lines + [rf"\noindent{{\footnotesize {escape(table.note)}\par}}"] * bool(table.note)


def render(content: Content) -> str:
    lines = [
        "% Needs the packages booktabs and longtable.",
        r"\begingroup\sloppy",
        rf"\subsection*{{{escape(content.title)}}}",
    ]
    lines += [rf"\noindent {escape(paragraph)}\par\smallskip" for paragraph in content.opening]
    for name, value in content.facts.items():
        lines.append(rf"\noindent\textbf{{{escape(name)}:}} {escape(value)}\par")
    for table in content.tables:
        lines += _table(table)
    if content.conclusion:
        lines.append(rf"\medskip\noindent {escape(content.conclusion)}")
    if content.findings is not None:
        items = [rf"\item {escape(tagged(found))}" for found in content.findings]
        lines.append(r"\subsubsection*{Warnings}")
        lines += [r"\begin{itemize}\raggedright", *items, r"\end{itemize}"] if items else ["None."]
    return "\n".join([*lines, r"\par\endgroup", ""])
