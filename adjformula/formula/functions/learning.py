"""Learn an expression's state, from all rows or a partition at a time, and apply it to new rows."""

import ast
import contextlib
import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.wording import label_text
from adjformula.errors import AdjformulaError, DataError
from adjformula.formula.functions.categories import Coded
from adjformula.formula.functions.column_queries import Inquiry, Pending
from adjformula.formula.functions.dialect import FUNCTIONS, PLAIN_FACTORS, SUMMARIES
from adjformula.formula.functions.evaluation import (
    SUMMARY_METHODS,
    Evaluation,
    State,
    Value,
    built_in,
    is_stateful,
    mixes_rows,
)
from adjformula.formula.functions.probes import PROBE_ROWS, calls_users_code, probe_columns
from adjformula.formula.syntax.expression import Expression

_NOT_ROWWISE, _PROBE = "not rowwise", "probe"
_ROWS_TO_TRY = 20_000


def learn(
    expression: Expression, columns: Mapping[str, pd.Series], rows: int
) -> tuple[Value, State]:
    """The values on the fitting data, and the state that gives new rows the same meaning."""
    run = Evaluation(expression, columns, rows, {})
    values = run.result()
    if run.used_python and not _is_rowwise(run, values, np.arange(min(rows // 2 + 1, 100))):
        run.state[_NOT_ROWWISE] = True
    return values, with_probe(expression, columns, run.state)


def with_probe(expression: Expression, columns: Mapping[str, pd.Series], state: State) -> State:
    """Returns the state, with what `replay` needs to notice that the user's code has changed."""
    if not calls_users_code(expression):
        return state
    try:
        probe = probe_columns(expression, columns)
        values = Evaluation(expression, probe, PROBE_ROWS, copy.deepcopy(state)).result()
    except (AdjformulaError, TypeError):  # it is not defined for made-up rows
        return state
    return {**state, _PROBE: (probe, values)}


def learn_in_part(
    expression: Expression, columns: Mapping[str, pd.Series], rows: int, inquiry: Inquiry
) -> tuple[Value, State]:
    """`learn` on a partition. It raises `Pending` once it has asked all that it can so far."""
    run = Evaluation(expression, columns, rows, {}, inquiry)
    try:
        values = run.result()
    except Pending:
        for node in _learning_calls(expression, run.root):
            with contextlib.suppress(Pending):
                Evaluation(expression, columns, rows, {}, inquiry).evaluate(node)
        raise
    if run.used_python and not _is_rowwise(run, values, np.arange(rows)[::-2][:_ROWS_TO_TRY]):
        raise mixes_rows(expression)
    return values, run.state


def needs_own_pass(expression: Expression) -> bool:
    """Whether a row's value may have to wait for something to be learnt of all rows."""
    root = ast.parse(expression.code, mode="eval").body
    return any(
        node is not root
        or built_in(expression, node) not in PLAIN_FACTORS
        or len(node.args) > 2
        or any(item.arg == "labels" for item in node.keywords)
        for node in _learning_calls(expression, root)
    )


def replay(
    expression: Expression, columns: Mapping[str, pd.Series], rows: int, state: State
) -> Value:
    if _NOT_ROWWISE in state:
        raise DataError(
            f"A row's value of {expression.source} depends on the other rows, so it would mean "
            "something else on new data. Compute it as a column before fitting."
        )
    if _PROBE in state:
        probe, values = state[_PROBE]
        if not same_values(values, Evaluation(expression, probe, PROBE_ROWS, state).result()):
            raise DataError(
                f"{expression.source} no longer gives the values that it gave in the fit: it reads "
                "something that has changed since, such as a module's attribute or a file. Restore "
                "that, or fit again."
            )
    return Evaluation(expression, columns, rows, state).result()


def same_values(first: Value, second: Value) -> bool:
    one, other = as_table(first), as_table(second)
    if one.shape != other.shape:
        return False
    if all(kind.kind == "f" for kind in (*one.dtypes, *other.dtypes)):
        return bool(np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True))
    texts = [np.where(t.isna(), "", t.astype(object).map(label_text)) for t in (one, other)]
    return np.array_equal(texts[0], texts[1])


def as_table(value: Value) -> pd.DataFrame:
    return pd.DataFrame(value.values if isinstance(value, Coded) else value)


def _is_rowwise(run: Evaluation, values: Value, rows: Any) -> bool:
    """Whether these rows, taken alone, get the values that they had among all."""
    names = run.expression.columns.values()
    chosen = {name: run.columns[name].iloc[rows].reset_index(drop=True) for name in names}
    try:
        again = Evaluation(run.expression, chosen, len(rows), copy.deepcopy(run.state)).result()
    except AdjformulaError:
        return False
    return same_values(as_table(values).iloc[rows], again)


def _learning_calls(expression: Expression, root: ast.expr) -> Iterator[ast.Call]:
    for node in ast.walk(root):
        if isinstance(node, ast.Call):
            name = built_in(expression, node) or ""
            is_summary = name in SUMMARIES or getattr(node.func, "attr", None) in SUMMARY_METHODS
            if is_summary or is_stateful(FUNCTIONS.get(name)):
                yield node
