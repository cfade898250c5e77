"""What an expression's functions learnt from the old cases, as plain data and back again.

The file lists the learning calls in the order in which they are written. So it does not depend on
how an expression is respelt for Python, which the places in a `State` do.
"""

import ast
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from adjformula.common.wording import label_text
from adjformula.errors import FormulaError
from adjformula.formula.functions.dialect import PLAIN_FACTORS, SUMMARIES
from adjformula.formula.functions.evaluation import Evaluation, State, built_in
from adjformula.formula.functions.learning import needs_own_pass
from adjformula.formula.syntax.expression import Expression
from adjformula.risk_model.format.entries import Entry, written
from adjformula.risk_model.format.whitelist import MOST_LISTED, syntax_tree, too_many_listed
from adjformula.value_labels import ValueLabel

Plain = dict[str, Any]


def plain_levels(levels: Any) -> Plain:
    """Returns the labels as text, with the codes of value labels."""
    plain: Plain = {"levels": [str(label_text(level)) for level in levels]}
    if len(levels) and all(isinstance(level, ValueLabel) for level in levels):
        plain["codes"] = [level.code for level in levels]
    return plain


def read_levels(entry: Entry) -> pd.Index:
    texts = entry["levels"].texts()
    if "codes" not in entry:
        return pd.Index(texts, dtype=object)
    levels = [ValueLabel(text) for text in texts]
    for level, code in zip(levels, entry["codes"].numbers(len(texts)), strict=True):
        level.code = float(code)
    return pd.Index(levels, dtype=object)


def _in_order(state: State) -> list[Any]:
    """Returns the states of a call's variables, which it keeps under their numbers."""
    return [state[key] for key in sorted(key for key in state if isinstance(key, int))]


def _plain_scale(state: State) -> Plain:
    if set(state) != {"center", "scale"}:
        raise FormulaError("A risk model cannot hold a scaled matrix. Scale each column by itself.")
    return {name: float(state[name]) for name in ("center", "scale")}


def _read_scale(entry: Entry) -> State:
    entry.having("function", "center", "scale")
    return {name: entry[name].number() for name in ("center", "scale")}


def _plain_polynomials(state: State) -> Plain:
    names = ("alpha", "norms2")
    return {"variables": [{n: written(_in_order(v[n])) for n in names} for v in _in_order(state)]}


def _read_polynomials(entry: Entry) -> State:
    state = {}
    for at, variable in enumerate(entry.having("function", "variables")["variables"].items()):
        alpha = variable.having("alpha", "norms2")["alpha"].numbers()
        norms = variable["norms2"].numbers(len(alpha) + 1, above=0)
        state[at] = {"alpha": dict(enumerate(alpha)), "norms2": dict(enumerate(norms))}
    return state


def _read_quadratic(entry: Entry) -> State:
    centres = entry.having("function", "centers")["centers"].numbers()
    return {at: {"center": centre, "scale": 1.0} for at, centre in enumerate(centres)}


def _read_knots(entry: Entry) -> State:
    return {"knots": entry.having("function", "knots")["knots"].ascending(4)}


def _read_breaks(entry: Entry) -> State:
    return {"breaks": entry.having("function", "breaks")["breaks"].ascending(2, infinite=True)}


def _plain_factor(state: State) -> Plain:
    plain = plain_levels(state["levels"]) if "levels" in state else {}
    return plain | (
        {"parts": list(map(_plain_factor, parts))} if (parts := _in_order(state)) else {}
    )


def _read_factor(entry: Entry) -> State:
    entry.having(optional=("function", "levels", "codes", "parts"))
    state: State = {"levels": read_levels(entry)} if "levels" in entry else {}
    for at, part in enumerate(entry.get("parts", []).items()):
        state[at] = _read_factor(part.having(optional=("levels", "codes")))
    return state


def _plain_curve(state: State) -> Plain:
    """Of `bend`, or of one side of `joint`, which may be a category."""
    return _plain_factor(state) if "levels" in state else {n: written(x) for n, x in state.items()}


def _read_curve(entry: Entry) -> State:
    if "levels" in entry:
        return _read_factor(entry)
    entry.having("center", optional=("function", "knots", "mixing"))
    state: State = {"center": entry["center"].number()}
    if "knots" in entry:
        state["knots"] = entry["knots"].ascending(8)
        rows = entry["mixing"].items(len(state["knots"]) - 4)
        state["mixing"] = np.array([row.numbers(len(rows) - 4) for row in rows])
    return state


def _read_sides(entry: Entry) -> State:
    return dict(enumerate(map(_read_curve, entry.having("function", "sides")["sides"].items(2))))


def _read_summary(entry: Entry) -> Any:
    value = entry.having("function", "value")["value"]
    return value.numbers() if isinstance(value.value, list) else np.float64(value.number())


class _Codec(NamedTuple):
    plain: Callable[[Any], Plain]
    read: Callable[[Entry], Any]


_CODECS = {
    **dict.fromkeys(SUMMARIES, _Codec(lambda value: {"value": written(value)}, _read_summary)),
    **dict.fromkeys(("scale", "center"), _Codec(_plain_scale, _read_scale)),
    **dict.fromkeys(("poly", "polym"), _Codec(_plain_polynomials, _read_polynomials)),
    **dict.fromkeys(("bs", "ns"), _Codec(lambda s: {"knots": written(s["knots"])}, _read_knots)),
    **dict.fromkeys(
        (*PLAIN_FACTORS, "relevel", "interaction", "i"), _Codec(_plain_factor, _read_factor)
    ),
    "bend": _Codec(_plain_curve, _read_curve),
    "joint": _Codec(
        lambda state: {"sides": list(map(_plain_curve, _in_order(state)))}, _read_sides
    ),
    "cut": _Codec(lambda state: {"breaks": written(state["breaks"])}, _read_breaks),
    "quadratic": _Codec(
        lambda state: {"centers": [float(part["center"]) for part in _in_order(state)]},
        _read_quadratic,
    ),
}


def _learning_calls(expression: Expression) -> list[tuple[str, Any]]:
    """Returns each one's function and its key in a state. Inside a summary, none is needed again.

    Nor does a plain factor(x) count, whose levels are the variable's own.
    """
    found, waiting = [], [syntax_tree(expression)] * needs_own_pass(expression)
    while waiting:
        node = waiting.pop()
        name = built_in(expression, node) if isinstance(node, ast.Call) else None
        if name in _CODECS and _names_a_column(expression, node):
            found.append(((node.col_offset, node.end_col_offset), name))
        if name not in SUMMARIES:
            waiting += _operands(node)
    return [(name, ("summary", at) if name in SUMMARIES else at) for at, name in sorted(found)]


def _operands(node: ast.AST) -> Iterator[ast.expr]:
    for child in ast.iter_child_nodes(node):
        yield from [child] if isinstance(child, ast.expr) else _operands(child)


def _names_a_column(expression: Expression, node: ast.expr) -> bool:
    return any(getattr(part, "id", None) in expression.columns for part in ast.walk(node))


def plain_state(expression: Expression, state: State) -> list[Plain]:
    calls = _learning_calls(expression)
    return [{"function": name, **_CODECS[name].plain(state.get(key, {}))} for name, key in calls]


def read_state(expression: Expression, entry: Entry) -> State:
    calls, state = _learning_calls(expression), {}
    for (name, key), item in zip(calls, entry.items(len(calls)), strict=True):
        state[key] = _CODECS[item["function"].choice([name])].read(item)
    _check_sequences(expression, state)
    return state


def _check_sequences(expression: Expression, state: State) -> None:
    """The inner ones first. They hold no column, so they can be measured without any data."""
    run, listed = Evaluation(expression, {}, -1, dict(state)), 0
    waiting, calls = [run.root], []
    while waiting:
        node = waiting.pop()
        name = built_in(expression, node) if isinstance(node, ast.Call) else None
        calls += [node] * (name == "seq")
        if ("summary", (node.col_offset, node.end_col_offset)) not in state:
            waiting += _operands(node)
    for call in reversed(calls):
        if (listed := listed + np.size(run.evaluate(call))) > MOST_LISTED:
            raise too_many_listed(expression.source)
