"""The tables in the manual's pages, from the stored results."""

import re
from pathlib import Path

from tests.coverage.study import CELLS

PAGES = sorted((Path(__file__).parents[2] / "docs").glob("*.md"))
METHODS = "naive classical", "classical", "HC2", "quasi", "wild", "residual", "auto"


def _markdown(rows):
    """Rows are dictionaries, and need not have the same keys."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([str(row.get(n, "")) for n in names] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _design(cell, *hidden):
    return {name: value for name, value in vars(cell).items() if name not in ("sets", *hidden)}


def _plain(cells, results):
    designs = [_design(cell) for cell in cells]
    names = dict.fromkeys(name for design in designs for name in design)
    varied = [name for name in names if len({str(design.get(name)) for design in designs}) > 1]
    rows = []
    for cell, design in zip(cells, designs, strict=True):
        measures = results.get(repr(cell), {"sets": 0})
        figures = {name: f"{value:.3f}" for name, value in measures.items() if name != "sets"}
        rows.append({name: design.get(name, "") for name in varied} | {"sets": measures["sets"]})
        rows[-1] |= figures
        if hasattr(cell, "label"):
            rows[-1][varied[0]] = cell.label
    return _markdown(rows)


def _by_method(cells, results, measure):
    """A column for each method. Widths of a null are over those of "auto"."""
    used, rows = {cell.method for cell in cells}, {}
    for cell in cells:
        design, found = _design(cell, "method"), results[repr(cell)]
        width = found["width"]
        if measure == "false flags":
            width /= results[repr(type(cell)(**design, method="auto"))]["width"]
        empty = {method: "" for method in METHODS if method in used}
        row = rows.setdefault(str(design), design | empty)
        row[cell.method] = f"{found[measure]:.3f} ({width:.2f})"
    return _markdown(list(rows.values()))


def _joint(measures, method):
    value = measures[f"{method} joint"]
    return f"{value:.3f} ({measures[f'{method} width']:.2f})"


def _gaussian(results):
    symmetric, multipliers = [], []
    for cell in CELLS["gaussian"]:
        found, design = results[repr(cell)], _design(cell)
        row = design | {method: _joint(found, method) for method in cell.methods[:3]}
        for name in ("single", "average", "pairs", "ranks"):
            value = found.get(f"{cell.recommended} {name}")
            row[name] = "" if value is None else f"{value:.3f}"
        symmetric.append(row)
        if others := cell.methods[3:]:
            multipliers.append({"sizes": cell.sizes} | {m: _joint(found, m) for m in others})
    return {"symmetric": _markdown(symmetric), "multipliers": _markdown(multipliers)}


def tables(results):
    found = _gaussian(results)
    found["nulls"] = _by_method(CELLS["nulls"], results, "false flags")
    found |= {name: _by_method(CELLS[name], results, "joint") for name in ("clustered", "shaped")}
    rest = (name for name in CELLS if name not in (*found, "gaussian"))
    return found | {name: _plain(CELLS[name], results) for name in rest}


def filled(page, results):
    """Each table stands between a comment with its name and `<!-- end -->`."""
    found = tables(results)
    pattern = re.compile(r"(<!-- table: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
    return pattern.sub(lambda match: match[1] + found[match[2]] + match[3], page)
