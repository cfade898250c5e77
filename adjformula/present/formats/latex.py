"""A summary as a LaTeX fragment, for a document that loads booktabs and longtable."""

from adjformula.common.wording import visible
from adjformula.present.blocks import Content, Table, tagged

_MOST_ROWS_UNBROKEN = 30
# A line of an article holds about this many letters of a table in the smallest type.
_LETTERS_A_LINE = 88
_ESCAPES = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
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


def _layout(table: Table) -> tuple[str, str]:
    """Returns the size of type and the columns. Long text wraps if the table is too wide."""
    columns = list(zip(table.headers, *table.rows, strict=True))
    widths = [max(map(len, column)) + 1 for column in columns]
    kinds = ["l" if j in table.text_columns else "r" for j in range(len(widths))]
    size = r"\scriptsize" if sum(widths) > 0.85 * _LETTERS_A_LINE else r"\footnotesize"
    for j in sorted(table.text_columns, key=lambda j: -widths[j]):
        if (excess := sum(widths) - _LETTERS_A_LINE) > 0 and widths[j] > 16:
            widths[j] = max(widths[j] - excess, 14)
            kinds[j] = rf"p{{{widths[j] / _LETTERS_A_LINE:.2f}\linewidth}}"
    return size, "".join(kinds)


def _table(table: Table) -> list[str]:
    size, layout = _layout(table)
    ragged = r"\raggedright " * layout.startswith("p")

    def row(cells: tuple[str, ...]) -> str:
        return ragged + " & ".join(map(escape, cells)) + r" \\"

    def aside(text: str, is_gap: bool) -> str:
        if is_gap:  # a printed page cannot be asked to show the rest
            text = rf"\dots{{}} and {escape(text.partition(';')[0])}"
        else:
            text = rf"\textbf{{{escape(text)}}}"
        return rf"\multicolumn{{{len(table.headers)}}}{{@{{}}l}}{{{text}}} \\"

    body, head = table.with_asides(map(row, table.rows), aside), row(table.headers)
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
    return "\n".join(lines) + "\n"
