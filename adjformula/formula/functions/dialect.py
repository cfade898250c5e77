"""The names that a formula may use, and R's elementwise and summary functions among them."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import scipy
from formulaic.transforms import TRANSFORMS

from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.formula.frames.columns import kind_of
from adjformula.formula.frames.precision import as_written
from adjformula.formula.frames.stray_text import MOST_MARKS, advice_on_marks
from adjformula.formula.functions import bases, categories, contrasts, statistics, strings, times
from adjformula.formula.functions.operators import compare, is_moment, logical, numeric
from adjformula.formula.syntax.limits import check_design_size, check_length
from adjformula.value_labels import value_codes


def identity(x: Any) -> Any:
    return x


def combine(*values: Any) -> Any:
    check_length(sum(np.size(value) for value in values))
    items = [item for value in values for item in np.atleast_1d(np.asarray(value, object))]
    if any(isinstance(item, str) for item in items):
        return np.array(items, object)
    return np.array([numeric(item) if is_moment(item) else item for item in items], float)


def log(x: Any, base: float | None = None) -> Any:
    return np.log(numeric(x)) if base is None else np.log(numeric(x)) / np.log(base)


def as_numeric(x: Any) -> Any:
    if not isinstance(x, pd.Series) or kind_of(x) not in ("category", "text"):
        return numeric(x)
    if kind_of(x) == "category":
        codes = value_codes(x)
        return (x.cat.codes + 1.0).where(x.notna()) if codes is None else codes
    numbers = pd.to_numeric(x.astype(object), errors="coerce").astype(float)
    strays = x[numbers.isna() & x.notna()].unique()
    if len(strays):
        raise DataError(
            f"{x.name} holds {listing(strays, MOST_MARKS, quote=True)}, which as.numeric cannot "
            "read. ",
            advice_on_marks(strays) + ".",
        )
    return numbers


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    test = logical(test)
    if not isinstance(test, pd.Series):
        return yes if test else no
    branches = [pd.Series(branch, index=test.index) for branch in (yes, no)]
    # An empty column still has its kind, which the rows at hand must not change.
    typed = [isinstance(given, pd.Series) and given.dtype != object for given in (yes, no)]
    kinds = {kind_of(b) for b, has in zip(branches, typed, strict=True) if has or b.notna().any()}
    if kinds & {"text", "category"}:
        convert: Callable[[Any], Any] = strings.as_character
    else:
        convert = logical if kinds == {"logical"} else numeric
    chosen = convert(branches[0]).where(test.fillna(False).to_numpy(bool), convert(branches[1]))
    return chosen.mask(test.isna())


def coalesce(*values: Any) -> Any:
    return functools.reduce(lambda first, other: ifelse(pd.isna(first), other, first), values)


def between(x: Any, left: Any, right: Any) -> Any:
    return compare(operator.ge, x, left) & compare(operator.le, x, right)


def find_interval(x: pd.Series, vec: Any) -> pd.Series:
    if (np.diff(points := np.ravel(numeric(vec))) < 0).any():
        raise ValueError("the breaks must be in increasing order")
    values = as_written(numeric(x), points)
    return pd.Series(np.searchsorted(points, values, "right"), dtype=float).mask(values.isna())


def _parallel(strict: np.ufunc, lenient: np.ufunc) -> Callable[..., Any]:
    def extreme(*values: Any, na_rm: bool = False) -> Any:
        return functools.reduce(lenient if na_rm else strict, map(numeric, values))

    return extreme


def _elementwise(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: function(numeric(x))


def _joined(*values: Any) -> Any:
    return np.concatenate([np.ravel(numeric(value)) for value in values])


def _summary(figure: Callable[[statistics.Moments], Any]) -> Callable[..., Any]:
    """Missing values are skipped whatever na.rm says, so that they cost only their own row."""
    return lambda x, *, na_rm=True: figure(statistics.moments(_joined(x)))


def quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = True) -> Any:
    return statistics.quantiles(_joined(x), probs)


def seq(from_: float = 1, to: float = 1, by: float | None = None, length_out: Any = None) -> Any:
    if length_out is not None and by is None:
        check_length(length_out)
        return np.linspace(from_, to, int(length_out))
    step = by or (1 if to >= from_ else -1)
    length = length_out or np.trunc((to - from_) / step + 1e-10) + 1
    check_length(length)
    return from_ + step * np.arange(int(length))


def cbind(*columns: Any) -> pd.DataFrame:
    check_design_size(len(columns[0]), {"cbind()": len(columns)})
    matrix = np.column_stack([numeric(column) for column in columns])
    return pd.DataFrame(matrix, columns=range(1, matrix.shape[1] + 1))


_NUMPY_NAMES = ("abs", "sqrt", "exp", "expm1", "log2", "log10", "log1p", "sign", "floor", "trunc")
_TRIGONOMETRY = ("sin", "cos", "tan", "sinh", "cosh", "tanh")

SUMMARIES: dict[str, Any] = {
    "mean": _summary(lambda known: known.mean),
    "sd": _summary(lambda known: np.sqrt(known.variance)),
    "var": _summary(lambda known: known.variance),
    "sum": _summary(lambda known: np.float64(known.total)),
    "range": _summary(lambda known: np.array([known.low, known.high])),
    "min": lambda *values, na_rm=True: statistics.moments(_joined(*values)).low,
    "max": lambda *values, na_rm=True: statistics.moments(_joined(*values)).high,
    "median": lambda x, *, na_rm=True: quantile(x, 0.5),
    "quantile": quantile,
}
# These make a category of a column's own values, so need not wait to hear of other partitions'.
PLAIN_FACTORS = frozenset({"C", "factor", "as.factor", "ordered", "as.ordered", "droplevels"})

FUNCTIONS: dict[str, Any] = {
    **{name: _elementwise(getattr(np, name)) for name in (*_NUMPY_NAMES, *_TRIGONOMETRY)},
    "asin": _elementwise(np.arcsin),
    "acos": _elementwise(np.arccos),
    "atan": _elementwise(np.arctan),
    "asinh": _elementwise(np.arcsinh),
    "ceiling": _elementwise(np.ceil),
    "plogis": _elementwise(lambda x: scipy.special.expit(x)),
    "qlogis": _elementwise(lambda x: scipy.special.logit(x)),
    "pnorm": _elementwise(lambda x: scipy.special.ndtr(x)),
    "qnorm": _elementwise(lambda x: scipy.special.ndtri(x)),
    "findInterval": find_interval,
    "round": lambda x, digits=0: np.round(numeric(x), int(digits)),
    "log": log,
    "logb": log,
    "I": identity,
    "offset": numeric,
    "ifelse": ifelse,
    "if_else": ifelse,
    "coalesce": coalesce,
    "between": between,
    "xor": lambda x, y: logical(x) ^ logical(y),
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "is.na": pd.isna,
    "as.numeric": as_numeric,
    "as.double": as_numeric,
    "as.integer": lambda x: np.trunc(as_numeric(x)),
    "as.logical": logical,
    **strings.FUNCTIONS,
    **times.FUNCTIONS,
    **contrasts.FUNCTIONS,
    "c": combine,
    "cbind": cbind,
    "seq": seq,
    **SUMMARIES,
    "C": categories.categorical,
    "factor": categories.factor,
    "droplevels": categories.factor,
    "as.factor": categories.as_factor,
    "ordered": categories.ordered,
    "as.ordered": categories.ordered,
    "relevel": categories.relevel,
    "interaction": categories.interaction,
    "cut": categories.cut,
    "i": categories.indicators,
    "scale": bases.scale,
    "center": bases.center,
    "poly": bases.poly,
    "polym": bases.poly,
    "quadratic": bases.quadratic,
    "bs": bases.bs,
    "ns": bases.ns,
    "bend": bases.bend,
    "joint": bases.joint,
}

# Spellings that statsmodels and formulaic users know. They get plain pandas values.
PYTHON_NAMES: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in ("np", "cr", "cc", "contr", "standardize", "exp2")},
    **{name: TRANSFORMS[name] for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")},
    **{kind.__name__: kind for kind in (int, float, str, bool, list, len)},
}

CONSTANTS: dict[str, Any] = {
    "TRUE": True,
    "FALSE": False,
    "True": True,
    "False": False,
    "NULL": None,
    "None": None,
    "NA": np.nan,
    "Inf": np.inf,
}
# As in R, a column or a variable of the caller's may hide these.
DEFAULT_VALUES: dict[str, Any] = {"T": True, "F": False, "pi": np.pi, **contrasts.BY_NAME}
