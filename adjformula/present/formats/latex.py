"""A summary as a LaTeX fragment that needs no package."""

from adjformula.common.wording import visible
from adjformula.present.blocks import Content, Table

_ROWS_A_PAGE = 40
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


def _table(table: Table) -> list[str]:
    def row(cells: tuple[str, ...]) -> str:
        return " & ".join(map(escape, cells)) + r" \\"

    def aside(text: str, is_gap: bool) -> str:
        text = rf"\dots{{}} {escape(text)}" if is_gap else rf"\textbf{{{escape(text)}}}"
        return rf"\multicolumn{{{len(table.headers)}}}{{l}}{{{text}}} \\"

    body = table.with_asides(map(row, table.rows), aside)
    layout = "".join("l" if j in table.text_columns else "r" for j in range(len(table.headers)))
    lines = [rf"\subsubsection*{{{escape(table.title)}}}"]
    if table.lead:
        lines.append(rf"\noindent {escape(table.lead)}\par\smallskip")
    size = r"\scriptsize" if len(table.headers) > 7 else r"\footnotesize"
    for start in range(0, len(body), _ROWS_A_PAGE):  # a tabular cannot break across pages
        lines += [
            rf"\noindent{{{size}\setlength{{\tabcolsep}}{{3pt}}\begin{{tabular}}{{{layout}}}",
            rf"\hline {row(table.headers)} \hline",
            *body[start : start + _ROWS_A_PAGE],
            r"\hline\end{tabular}}\par\smallskip",
        ]
    return [*lines, rf"\noindent{{\footnotesize {escape(table.note)}\par}}"]


def render(content: Content) -> str:
    lines = [rf"\subsection*{{{escape(content.title)}}}"]
    lines += [rf"\noindent {escape(paragraph)}\par\smallskip" for paragraph in content.opening]
    for name, value in content.facts.items():
        lines.append(rf"\noindent\textbf{{{escape(name)}:}} {escape(value)}\par")
    for table in content.tables:
        lines += _table(table)
    if content.conclusion:
        lines.append(rf"\medskip\noindent {escape(content.conclusion)}")
    if content.findings is not None:
        items = [rf"\item {escape(f'[{f.code}] {f.message}')}" for f in content.findings]
        lines.append(r"\subsubsection*{Warnings}")
        lines += [r"\begin{itemize}\raggedright", *items, r"\end{itemize}"] if items else ["None."]
    return "\n".join(lines) + "\n"
