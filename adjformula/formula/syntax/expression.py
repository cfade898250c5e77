"""One variable of a formula, respelt so that Python's parser reads it with R's precedence."""

import ast
import keyword
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.freezing import is_from_library
from adjformula.common.wording import listing, nearest
from adjformula.errors import FormulaError
from adjformula.formula.functions.dialect import CONSTANTS, DEFAULT_VALUES, FUNCTIONS, PYTHON_NAMES
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.hints import function_hint
from adjformula.formula.syntax.limits import MOST_OPERATORS, too_long

# Python's not, and, or rank as R's ! & | do. R's other operators ride on '@' with a marker.
_SYMBOLS = {
    "^": "**",
    "!": "not",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "%in%": "@ IN @",
    "%%": "@ MOD @",
    "%/%": "@ DIV @",
}
_PUNCTUATION = frozenset("()[]{},=")
# `from math import log` is no request to replace the formula's log; a caller's own function is.
_LIBRARIES = frozenset(
    {"builtins", "math", "cmath", "statistics", "numpy", "scipy", "pandas", "polars"}
    | {"sklearn", "patsy", "formulaic", "statsmodels", "matplotlib", "sympy"}
)


@dataclass
class Expression:
    """`code` uses placeholders, each standing for a column, a built-in or a caller's object."""

    source: str
    code: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    functions: dict[str, str] = field(default_factory=dict)
    objects: dict[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return lexicon.bare_name(self.source) or self.source

    @property
    def may_give_missing(self) -> bool:
        return any(value is np.nan for value in self.objects.values()) or "nan" in self.code

    @property
    def may_call_python(self) -> bool:
        return any(map(callable, self.objects.values())) or bool(re.search(r"\.[^\W\d]", self.code))

    def __getstate__(self) -> bytes:
        import cloudpickle  # plain pickle refuses modules, lambdas and local functions

        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        import cloudpickle

        vars(self).update(cloudpickle.loads(state))


@dataclass(frozen=True)
class Scope:
    """The names that a formula can see."""

    columns: Collection[str]
    caller: Mapping[str, Any]
    rows: int | None


def read_expression(source: str, scope: Scope) -> Expression:
    expression = Expression(source)
    if (name := lexicon.bare_name(source)) is not None:
        if name not in scope.columns:
            raise _unknown_column(name, scope)
        return Expression(source, "_0", columns={"_0": name})

    parts = lexicon.lexemes(_without_wrappers(source))
    texts = ["", *(part[0] for part in parts), ""]
    operators = sum(
        part.lastgroup == "symbol" and part[0] not in _PUNCTUATION and before != ","
        for before, part in zip(texts, parts, strict=False)
    )
    if operators > MOST_OPERATORS:
        raise too_long(source)
    pieces, brackets = [], [""]
    for position, part in enumerate(parts):
        before, text, after = texts[position : position + 3]
        if part.lastgroup in ("word", "backticked"):
            follows_value = before[-1:] in (")", "]", "`")
            if after == "=":
                name = text.replace(".", "_")
                text = name + "_" * keyword.iskeyword(name)
            elif not (text.startswith(".") and follows_value):
                text = _bind(expression, f"_{position}", text, after == "(", scope)
        elif part.lastgroup == "number":
            text = re.sub(r"^0+(?=[0-9])", "", text.removesuffix("L"))
        elif text in ("(", "[", "{"):
            brackets.append(text)
        elif text in (")", "]", "}"):
            brackets.pop()
        elif text == ":" and brackets[-1] not in ("[", "{"):
            text = "@ RANGE @"
        pieces.append(_SYMBOLS.get(text, text))
    expression.code = " ".join(pieces)
    try:
        ast.parse(expression.code, mode="eval")
    except (RecursionError, MemoryError):
        raise too_long(source) from None
    except (SyntaxError, ValueError):
        raise FormulaError(
            f"Cannot read {source}. Look for a missing operator, comma or bracket; "
            "a column name that has spaces goes in `backticks`."
        ) from None
    return expression


def _without_wrappers(source: str) -> str:
    """patsy's Q("a b") is `a b`, and R's splines::ns is ns."""
    source = re.sub(r"""\bQ\(\s*(["'])(.*?)\1\s*\)""", r"`\2`", source)
    return lexicon.without_packages(source)


def _bind(expression: Expression, slot: str, text: str, called: bool, scope: Scope) -> str:
    """Record what a name means. Columns and functions never hide each other."""
    name = text.strip("`")
    root, dot, attributes = name.partition(".")
    if text in CONSTANTS:
        expression.objects[slot] = CONSTANTS[text]
        return slot
    if not called and name in scope.columns:
        expression.columns[slot] = name
        return slot
    if keyword.iskeyword(text):
        return text
    if called and name in FUNCTIONS and not _is_callers_own(scope.caller.get(name)):
        expression.functions[slot] = name
        return slot
    if dot and root in scope.columns and hasattr(pd.Series, attributes.partition(".")[0]):
        expression.columns[slot] = root
        return f"{slot}.{attributes}"
    for names in (scope.caller, PYTHON_NAMES, DEFAULT_VALUES):
        if root not in names or text.startswith("`"):
            continue
        value: Any = names.get(root)
        if called and not dot and not callable(value):
            continue
        if dot and not hasattr(value, attributes.partition(".")[0]):
            continue
        is_vector = isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list)
        if is_vector and len(np.shape(value)) and len(value) == scope.rows:
            raise FormulaError(
                f"{root} in {expression.source} has one value for each row but is not a "
                "column of the data, so it could not follow the rows. Add it to the data."
            )
        expression.objects[slot] = names[root]  # which notes the name, and gives a frozen copy
        return slot + dot + attributes
    if called:
        own = [
            n for n, value in scope.caller.items() if callable(value) and not is_from_library(value)
        ]
        hint = function_hint(name, [*PYTHON_NAMES, *FUNCTIONS, *own])
        raise FormulaError(f"Unknown function {name!r} in {expression.source}. {hint}")
    raise _unknown_column(name, scope)


def _is_callers_own(value: Any) -> bool:
    module = getattr(value, "__module__", None) or type(value).__module__
    return callable(value) and module.partition(".")[0] not in _LIBRARIES


def _unknown_column(name: str, scope: Scope) -> FormulaError:
    hint = nearest(name, scope.columns) or f" The columns are {listing(scope.columns, 12)}."
    return FormulaError(f"The formula names {name!r}, which is not a column of the data.{hint}")
