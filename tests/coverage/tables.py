"""The tables in the coverage page, from the stored results."""

import re
from pathlib import Path

from tests.coverage.cells import SYMMETRIC
from tests.coverage.study import CELLS

PAGE = Path(__file__).parents[2] / "docs" / "coverage.md"


def target(cell, method):
    """The range that joint coverage should lie in, where one is set."""
    if method == "classical" == cell.recommended:
        return 0.94, 0.96
    if method == "wild" and cell.errors in SYMMETRIC and cell.sizes != "1-60":
        return 0.93, 0.97
    return (0.92, 1) if method == "residual" == cell.recommended else None


def _joint(cell, measures, method):
    value, goal = measures[f"{method} joint"], target(cell, method)
    text = f"{value:.3f}" if not goal or goal[0] <= value <= goal[1] else f"**{value:.4f}**"
    warned = f" W{measures[f'{method} misses_warned']:.0%}" if value < 0.92 else ""
    return f"{text} ({measures[f'{method} width']:.2f}){warned}"


def _table(cells, results, columns, text):
    names = [*vars(cells[0]), *columns]
    rows = [
        [*map(str, vars(c).values()), *(text(c, results[repr(c)], k) for k in columns)]
        for c in cells
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in [names, ["---"] * len(names), *rows])


def _plain(cell, measures, name):
    value = measures.get(f"{cell.recommended} {name}" if hasattr(cell, "recommended") else name)
    return "" if value is None else f"{value:.3f}"


def tables(results):
    gaussian = CELLS["gaussian"]
    symmetric = [cell for cell in gaussian if cell.errors in SYMMETRIC]
    skewed = [cell for cell in gaussian if cell.errors not in SYMMETRIC]
    varied = [cell for cell in gaussian if "webb" in cell.methods]
    found = {
        "symmetric": _table(symmetric, results, ("classical", "HC2", "wild"), _joint),
        "skewed": _table(skewed, results, ("classical", "wild", "residual"), _joint),
        "multipliers": _table(varied, results, ("webb", "mammen", "normal", "residual"), _joint),
        "comparisons": _table(gaussian, results, ("single", "average", "pairs", "ranks"), _plain),
    }
    for name, cells in CELLS.items():
        if name != "gaussian":
            columns = [key for key in results[repr(cells[0])] if key != "sets"]
            found[name] = _table(cells, results, columns, _plain)
    return found


def filled(page, results):
    """Each table stands between a comment with its name and `<!-- end -->`."""
    found = tables(results)
    pattern = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
    return pattern.sub(lambda match: match[1] + found[match[2]] + match[3], page)
