"""What an expression in a risk model may hold. It is checked before anything is evaluated.

A formula can reach any Python object. One from a file reaches only the pure functions that are
listed here, and the constants that the file itself gives.
"""

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from adjformula.errors import FormulaError
from adjformula.formula.functions.contrasts import BY_NAME
from adjformula.formula.functions.dialect import PYTHON_NAMES, SUMMARIES
from adjformula.formula.functions.evaluation import built_in
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.expression import Expression, Scope, read_expression
from adjformula.formula.syntax.limits import abridged
from adjformula.formula.syntax.sides import check_text

_BASES = frozenset({"bs", "ns", "poly", "polym", "quadratic", "cbind", "i", "bend", "joint"})
_LISTS = frozenset({"c", "seq"})
# Spelt out, so that none is let in unseen. A regular expression can run for ever, so grepl is out.
FUNCTIONS = frozenset(
    {"abs", "sqrt", "exp", "expm1", "log", "logb", "log2", "log10", "log1p", "sign", "floor"}
    | {"trunc", "ceiling", "round", "sin", "cos", "tan", "tanh", "asin", "atan", "asinh"}
    | {"plogis", "qlogis", "I", "offset", "ifelse", "pmin", "pmax", "is.na", "as.numeric"}
    | {"as.double", "as.integer", "as.logical", "as.character", "as.Date", "scale", "center"}
    | {"mean", "sd", "var", "sum", "range", "min", "max", "median", "quantile", "cut"}
    | {"C", "factor", "droplevels", "as.factor", "ordered", "as.ordered", "relevel", "interaction"}
    | {"acos", "sinh", "cosh", "pnorm", "qnorm", "findInterval", "if_else", "coalesce", "between"}
    | {"paste", "paste0", "substr", "nchar", "toupper", "tolower", "trimws", "startsWith", "xor"}
    | {"endsWith", "difftime", "year", "quarter", "month", "hour", "wday", "weekdays", "months"}
    | {"contr.treatment", "contr.sum", "contr.helmert", "contr.poly", "contr.SAS"}
    | _BASES
    | _LISTS
)
_MEMBERS = {
    "np": frozenset(
        {"abs", "sqrt", "square", "power", "exp", "expm1", "log", "log2", "log10", "log1p", "sign"}
        | {"floor", "ceil", "sin", "cos", "tanh", "minimum", "maximum", "clip", "where", "pi"}
    ),
    "contr": frozenset({"treatment", "sum", "helmert", "poly", "diff", "SAS"}),
}
_CODINGS = (
    *BY_NAME.values(),
    *(PYTHON_NAMES[name] for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")),
)
_MARKERS = frozenset({"RANGE", "IN", "MOD", "DIV"})
_OPERATIONS = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.List, ast.Tuple)
MOST_LISTED = 2_000
_MOST_PARTS = 2_000


def is_plain(value: Any) -> bool:
    """Whether it is a number, a text or a truth value, or a list of those."""
    items = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    items = items if type(items) in (list, tuple) else [items]
    return all(type(item) in (bool, int, float, str) for item in items)


def read_safely(source: str, columns: Collection[str], constants: Mapping[str, Any]) -> Expression:
    """Returns the expression, which sees no name of the caller's."""
    check_text(source)
    for part in lexicon.lexemes(source):  # even to look for a member can import a module
        owner, dot, member = part[0].partition(".")
        is_member = dot and owner in PYTHON_NAMES and part[0] not in columns
        if is_member and member not in _MEMBERS.get(owner, ()):
            raise _refusal(source, part[0])
    expression = read_expression(source, Scope(columns, constants, None))
    check_safe(expression)
    return expression


def syntax_tree(expression: Expression) -> ast.expr:
    return ast.parse(expression.code, mode="eval").body


def check_safe(expression: Expression) -> None:
    """Refuses all but the listed functions and operators, and whatever would be vast."""
    source, root = expression.source, syntax_tree(expression)
    nodes = [node for node in ast.walk(root) if isinstance(node, ast.expr)]
    if len(nodes) > _MOST_PARTS:
        raise _refusal(source, f"more than {_MOST_PARTS:,} names, numbers and operations")
    owners = {node.value for node in nodes if isinstance(node, ast.Attribute)}
    for node in nodes:
        if node not in owners and (fault := _fault(expression, node)):
            raise _refusal(source, fault)
    if sum(name in _BASES for name in expression.functions.values()) > 1:
        raise _refusal(source, "one basis on top of another")
    listed = sum(_length(value) for value in expression.objects.values() if is_plain(value))
    if not listed + sum(_range_lengths(source, nodes)) <= MOST_LISTED:
        raise too_many_listed(source)


def _length(value: Any) -> int:
    return len(value) if isinstance(value, str) else int(np.size(value))


def too_many_listed(source: str) -> FormulaError:
    return _refusal(source, f"more than {MOST_LISTED:,} listed values")


def _fault(expression: Expression, node: ast.expr) -> str | None:
    """Returns what is wrong with this node, in words."""
    objects = expression.objects
    match node:
        case ast.Constant(value):
            return None if is_plain(value) else "a constant that is neither a number nor a text"
        case ast.Name(slot) if slot in objects:
            value = objects[slot]
            is_known = value is None or is_plain(value) or any(value is c for c in _CODINGS)
            return None if is_known else "a function or an object from outside the dialect"
        case ast.Name(slot) if slot in expression.functions:
            name = expression.functions[slot]
            return None if name in FUNCTIONS else f"the function {name}"
        case ast.Name(slot) if slot in expression.columns or slot in _MARKERS:
            return None
        case ast.Attribute(ast.Name(slot), member) if slot in objects:
            allowed = (names for n, names in _MEMBERS.items() if objects[slot] is PYTHON_NAMES[n])
            return None if member in next(allowed, ()) else f"Python's .{member}"
        case ast.Attribute(_, member):
            return f"Python's .{member}"
        case ast.Call(ast.Name() | ast.Attribute() as function, _, keywords):
            is_numpy = isinstance(function, ast.Attribute) and function.attr in _MEMBERS["np"]
            if any(is_numpy or (item.arg or "_").startswith("_") for item in keywords):
                return "a named argument that is not the dialect's"
            if any(item.arg == "sep" and not _is_short_text(item.value) for item in keywords):
                return "a sep that is not a few characters"  # it could multiply a text's length
            digits = [*node.args[1:], *(item.value for item in keywords)]
            if built_in(expression, node) == "round" and not all(map(_is_few_digits, digits)):
                return "a number of digits that is not written out"  # numpy counts up to it
            is_list = built_in(expression, node) in _LISTS
            return "a list of a column's values" if is_list and _varies(expression, node) else None
    return None if isinstance(node, _OPERATIONS) else "syntax that is Python's"


def _is_short_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and len(str(node.value)) <= 10


def _is_few_digits(node: ast.expr) -> bool:
    return re.fullmatch("-?[0-9]{1,2}", ast.unparse(node)) is not None


def _varies(expression: Expression, root: ast.AST) -> bool:
    """Whether it names a column outside any summary."""
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Name) and node.id in expression.columns:
            return True
        if not (isinstance(node, ast.Call) and built_in(expression, node) in SUMMARIES):
            waiting += ast.iter_child_nodes(node)
    return False


def _range_lengths(source: str, nodes: list[ast.expr]) -> Iterator[float]:
    """R's a:b is read as (a @ RANGE) @ b. Its ends must be numbers, so that it can be measured."""
    for node in nodes:
        match node:
            case ast.BinOp(ast.BinOp(start, _, ast.Name("RANGE")), _, stop):
                match start:  # in x %in% 1:3, Python takes all up to the 1 for one operand
                    case ast.BinOp(ast.BinOp(_, _, ast.Name("IN")), _, first):
                        start = first
                ends = [ast.unparse(end) for end in (start, stop)]
                try:
                    yield abs(float(ends[1]) - float(ends[0])) + 1
                except ValueError:
                    raise _refusal(source, "a range whose ends are not plain numbers") from None


def _refusal(source: str, fault: str) -> FormulaError:
    return FormulaError(
        f"{abridged(source)} uses {abridged(fault)}. A risk model is made to be passed around, so "
        "it runs no code, and may use only the formula dialect's own functions, such as log, "
        "mean, ifelse, cut and ns. Write the term with those, or compute it as a column of the "
        "data, and fit again."
    )
