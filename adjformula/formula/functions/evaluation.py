"""Evaluate an expression on columns, remembering whatever it learns from the data."""

import ast
import functools
import inspect
import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from adjformula.errors import DataError, FormulaError
from adjformula.formula.frames.columns import kind_of, normalise
from adjformula.formula.functions import operators
from adjformula.formula.functions.categories import Coded
from adjformula.formula.functions.column_queries import Inquiry, Pending, asking
from adjformula.formula.functions.dialect import FUNCTIONS, PLAIN_FACTORS, SUMMARIES
from adjformula.formula.syntax.expression import Expression
from adjformula.formula.syntax.limits import abridged, too_long

Value: TypeAlias = pd.Series | pd.DataFrame | Coded
State = dict[Any, Any]

_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: operator.mod,
    ast.FloorDiv: operator.floordiv,
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
# Marker: how tightly R binds it (* and / are 0), and what it does.
_MARKED: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {
    "RANGE": (2, operators.sequence),
    "IN": (1, operators.is_in),
    "MOD": (1, operators.arithmetic(operator.mod)),
    "DIV": (1, operators.arithmetic(operator.floordiv)),
}
_PRODUCTS = (ast.Mult, ast.Div, ast.Mod, ast.FloorDiv, ast.MatMult)
# pandas' and numpy's spellings that mean just what a built-in summary does.
SUMMARY_METHODS = {name: name for name in ("mean", "median", "min", "max", "sum", "var")} | {
    "std": "sd"
}
_NUMPY_SUMMARIES = (np.mean, np.min, np.max, np.sum)


def mixes_rows(expression: Expression) -> FormulaError:
    return FormulaError(
        f"A row's value of {expression.source} depends on the other rows in a way that cannot be "
        "learnt one partition at a time. Write it with scale, poly, ns, bs, cut, mean, sd, median "
        "or quantile, which can, or compute it as a column before fitting."
    )


def built_in(expression: Expression, node: ast.Call) -> str | None:
    return expression.functions.get(node.func.id) if isinstance(node.func, ast.Name) else None


def is_stateful(function: Any) -> bool:
    return getattr(function, "__is_stateful_transform__", False)


def _holds_rows(value: Any) -> bool:
    if isinstance(value, list | dict):
        return any(map(_holds_rows, value.values() if isinstance(value, dict) else value))
    return isinstance(value, pd.Series | pd.DataFrame | Coded)


def _check_arguments(name: str, function: Any, arguments: list[Any], keywords: Any) -> None:
    """Python's own complaint would name our function, and not the one that the user typed."""
    signature = _signature(function)
    try:
        signature.bind(*arguments, **keywords)
    except TypeError:
        names = [
            "..." if item.kind is item.VAR_POSITIONAL else item.name.rstrip("_").replace("_", ".")
            for item in signature.parameters.values()
            if not item.name.startswith("_") and item.kind is not item.VAR_KEYWORD
        ]
        raise ValueError(f"here the arguments of {name} are ({', '.join(names)})") from None


_signature = functools.cache(inspect.signature)


class Evaluation:
    """With an `inquiry`, the rows are one partition of the data."""

    def __init__(
        self,
        expression: Expression,
        columns: Mapping[str, pd.Series],
        rows: int,
        state: State,
        inquiry: Inquiry | None = None,
    ) -> None:
        self.expression, self.columns, self.rows, self.state = expression, columns, rows, state
        self.inquiry = inquiry
        self.root = ast.parse(expression.code, mode="eval").body
        self.used_python = False
        self.undecided: list[pd.Series] = []

    def evaluate(self, node: ast.expr) -> Any:
        source = abridged(self.expression.source)
        try:
            with np.errstate(all="ignore"):
                return self.visit(node)
        except (Pending, FormulaError):
            raise
        except DataError as error:
            raise DataError(f"In {source}: ", error.text) from None
        except RecursionError:
            raise too_long(source) from None
        except Exception as error:
            raise FormulaError(f"Cannot evaluate {source}: {error}.") from error

    def result(self) -> Value:
        value = self.evaluate(self.root)
        if not self.has_rows(value):
            source = abridged(self.expression.source)
            raise FormulaError(f"{source} does not give one value for each row of the data.")
        for missing in self.undecided:
            if isinstance(value, Coded):
                value = Coded(value.values.mask(missing), value.contrasts)
            else:
                value = value.mask(missing, axis=0)
        return value

    def has_rows(self, value: Any) -> bool:
        if isinstance(value, pd.Series | pd.DataFrame):
            return bool(value.index.equals(pd.RangeIndex(self.rows)))
        return isinstance(value, Coded)

    def visit(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(slot) if slot in self.expression.columns:
                return self.columns[self.expression.columns[slot]].copy(deep=False)
            case ast.Name(slot):
                return self.expression.objects[slot]
            case ast.Call():
                return self.call(node)
            case ast.BinOp(_, op, _) if isinstance(op, _PRODUCTS):
                return self.product(node)
            case ast.BinOp(_, ast.Add() | ast.Sub(), _):
                return self.total(node)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                apply = operators.arithmetic(_ARITHMETIC[type(op)])
                return apply(self.visit(left), self.visit(right))
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return operators.logical(self.visit(operand)) ^ True
            case ast.UnaryOp(op, operand):
                return operators.numeric(self.visit(operand)) * (-1) ** isinstance(op, ast.USub)
            case ast.BoolOp(op, values):
                join = operator.and_ if isinstance(op, ast.And) else operator.or_
                return functools.reduce(join, (operators.logical(self.visit(v)) for v in values))
            case ast.Compare(left, ops, comparators):
                sides = [self.visit(side) for side in (left, *comparators)]
                tests = map(self.compare, ops, sides, sides[1:])
                return functools.reduce(operator.and_, tests)
            case ast.Attribute(owner, name):
                self.used_python |= self.names_a_column(owner)
                return self.settle(getattr(self.for_python(self.visit(owner)), name))
            case ast.Subscript(owner, index):
                return self.subscript(self.visit(owner), self.visit(index))
            case ast.Slice(lower, upper, step):
                return slice(*(part and self.visit(part) for part in (lower, upper, step)))
            case ast.List(items) | ast.Tuple(items):
                return [self.visit(item) for item in items]
            case ast.Dict(keys, values):
                return {
                    k and self.visit(k): self.visit(v) for k, v in zip(keys, values, strict=True)
                }
        raise ValueError("that syntax is not available in a formula; put it in a function")

    def subscript(self, owner: Any, index: Any) -> Any:
        if isinstance(owner, pd.Series | pd.DataFrame):
            raise ValueError("R and Python count from 1 and 0, so [ ] on columns is not allowed")
        return self.settle(owner[index])

    def compare(self, op: ast.cmpop, left: Any, right: Any) -> Any:
        if isinstance(op, ast.In | ast.NotIn):
            return (operators.is_in(left, right) ^ isinstance(op, ast.NotIn)).mask(left.isna())
        return operators.compare(_COMPARISONS[type(op)], left, right)

    def total(self, node: ast.expr) -> Any:
        """In a loop, since a long sum is deeper than Python lets calls go."""
        chain = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            chain.append(node)
            node = node.left
        value = self.visit(node)
        for step in reversed(chain):
            value = operators.arithmetic(_ARITHMETIC[type(step.op)])(value, self.visit(step.right))
        return value

    def product(self, node: ast.BinOp) -> Any:
        """Python reads a * b %% c left to right; regroup the chain as R would."""
        chain: list[tuple[Any, ast.expr]] = [(node.op, node.right)]
        # A bracketed left operand starts later than the operation does.
        while (
            isinstance(node.left, ast.BinOp)
            and isinstance(node.left.op, _PRODUCTS)
            and node.left.col_offset == node.col_offset
        ):
            node = node.left
            chain.append((node.op, node.right))
        values, steps = [self.visit(node.left)], []
        while chain:
            op, operand = chain.pop()
            if isinstance(operand, ast.Name) and operand.id in _MARKED:
                steps.append(_MARKED[operand.id])
                operand = chain.pop()[1]
            else:
                steps.append((0, operators.arithmetic(_ARITHMETIC[type(op)])))
            values.append(self.visit(operand))
        while steps:
            first = max(range(len(steps)), key=lambda i: steps[i][0])
            values[first : first + 2] = [steps.pop(first)[1](*values[first : first + 2])]
        return values[0]

    def call(self, node: ast.Call) -> Any:
        place = (node.col_offset, node.end_col_offset)
        if ("summary", place) in self.state:
            return self.state["summary", place]
        arguments = [self.visit(argument) for argument in node.args]
        keywords = {str(item.arg): self.visit(item.value) for item in node.keywords}
        if name := built_in(self.expression, node):
            result = self.call_built_in(name, node, arguments, keywords)
        else:
            result = self.call_python(node, arguments, keywords)
        is_figure = isinstance(result, float | int | np.generic | np.ndarray)
        if is_figure and self.names_a_column(node):
            self.state["summary", place] = result  # mean(x) stays the fitting data's mean
        return result

    def call_built_in(self, name: str, node: ast.Call, arguments: list[Any], keywords: Any) -> Any:
        function, place = FUNCTIONS[name], (node.col_offset, node.end_col_offset)
        _check_arguments(name, function, arguments, keywords)
        if is_stateful(function):
            keywords["_state"] = self.state.setdefault(place, {})
        if not _holds_rows([*arguments, *keywords.values()]):
            return function(*arguments, **keywords)
        is_last = node is self.root and name in PLAIN_FACTORS
        with asking(self.inquiry, self.expression.source, place, is_last):
            result = function(*arguments, **keywords)
        return result if name in SUMMARIES else self.for_each_row(result)

    def call_python(self, node: ast.Call, arguments: list[Any], keywords: Any) -> Any:
        function = self.visit(node.func)
        if (
            self.inquiry
            and (name := SUMMARY_METHODS.get(getattr(node.func, "attr", "")))
            and not keywords
        ):
            owner = getattr(function, "__self__", None)
            given = arguments if function in _NUMPY_SUMMARIES else [owner, *arguments]
            if len(given) == 1 and isinstance(given[0], pd.Series) and given[0].dtype.kind in "fb":
                return self.call_built_in(name, node, given, {})
        self.used_python |= not isinstance(function, np.ufunc)
        takes_rows = _holds_rows([*arguments, *keywords.values()]) or self.names_a_column(node.func)
        arguments = [self.for_python(argument) for argument in arguments]
        keywords = {name: self.for_python(value) for name, value in keywords.items()}
        if is_stateful(function):
            if self.inquiry:
                raise mixes_rows(self.expression)
            keywords["_state"] = self.state.setdefault((node.col_offset, node.end_col_offset), {})
        result = function(*arguments, **keywords)
        return self.for_each_row(result) if takes_rows else result

    def for_each_row(self, result: Any) -> Any:
        """Anything else that is made from a partition's rows would hold for that one only."""
        if not self.has_rows(result := self.settle(result)) and self.inquiry:
            raise mixes_rows(self.expression)
        return result

    def names_a_column(self, node: ast.expr) -> bool:
        names = (part.id for part in ast.walk(node) if isinstance(part, ast.Name))
        return any(name in self.expression.columns for name in names)

    def for_python(self, value: Any) -> Any:
        """numpy has no missing boolean, so such rows are passed as False and masked afterwards."""
        if isinstance(value, pd.Series) and kind_of(value) == "logical":
            self.undecided.append(value.isna())
            return value.fillna(False).astype(bool)
        return value.copy() if isinstance(value, pd.Series) else value

    def settle(self, value: Any) -> Any:
        """Whatever has one entry for each row, as a normalised Series or DataFrame."""
        if hasattr(value, "__formulaic_metadata__"):
            value = value.__wrapped__
        if isinstance(value, dict) and value:
            value = pd.DataFrame({k: v for k, v in value.items() if not str(k).startswith("__")})
        elif isinstance(value, np.ndarray | list | pd.Categorical) and np.shape(value)[:1] == (
            self.rows,
        ):
            value = pd.Series(value) if np.ndim(value) == 1 else pd.DataFrame(value)
        if isinstance(value, pd.Series):
            return normalise(value) if self.has_rows(value) else value.to_numpy()
        return value
