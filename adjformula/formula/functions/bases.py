"""Scaling, polynomials and splines with R's arguments. Missing values stay in their own row."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
import scipy
from formulaic.transforms import poly as orthogonal_powers
from formulaic.transforms import stateful_transform

from adjformula.formula.frames.columns import as_numbers, kind_of
from adjformula.formula.functions import categories, column_queries, statistics
from adjformula.formula.syntax.limits import MOST_DEGREE, check_design_size
from adjformula.numerics.arrays import Floats

# The quantiles that bend() learns. They crowd in the tails, where case mixes differ most.
BEND_SHARES = (1 - np.cos(np.linspace(0, np.pi, 97))) / 2
_BEND_WEIGHTS = np.convolve(np.diff(BEND_SHARES), [0.5, 0.5])
# What these add to the other terms is their meaning, so a redundant column is dropped in silence.
ADDING_FUNCTIONS = ("bend", "joint")


def _finite(x: pd.Series) -> Floats:
    """With infinities as NaN, so that one bad row cannot spoil the others' values."""
    values = as_numbers(x, str(x.name or "The argument")).to_numpy()
    return np.where(np.isfinite(values), values, np.nan)


def _whole(name: str, value: Any) -> int:
    if value != int(value) or value < 1:
        raise ValueError(f"{name} must be a positive whole number")
    return int(value)


def _degree(value: Any) -> int:
    if value > MOST_DEGREE:
        raise ValueError(f"the limit for a degree is {MOST_DEGREE}")
    return _whole("degree", value)


def _numbered(basis: Floats) -> pd.DataFrame:
    return pd.DataFrame(basis, columns=range(1, basis.shape[1] + 1))


@stateful_transform
def scale(
    x: Any, center: Any = True, scale: Any = True, ddof: float = 1, _state: Any = None
) -> Any:
    if isinstance(x, pd.DataFrame):
        parts = column_queries.each(
            lambda name: _scaled(x[name], center, scale, ddof, _state.setdefault(name, {})), x
        )
        return pd.concat(parts, axis=1, keys=x.columns)
    return _scaled(x, center, scale, ddof, _state)


def _scaled(x: pd.Series, center: Any, scale: Any, ddof: float, state: Any) -> pd.Series:
    values = _finite(x)
    if not state:
        known = statistics.moments(values)
        state["center"] = known.mean if center is True else float(center)
        squares = known.squares + known.count * (known.mean - state["center"]) ** 2
        spread = np.sqrt(squares / max(1, known.count - ddof))
        state["scale"] = spread if scale is True else 1.0 if scale is False else float(scale)
        if state["scale"] == 0:
            raise ValueError("a constant cannot be scaled")
    return pd.Series((values - state["center"]) / state["scale"])


@stateful_transform
def center(x: Any, _state: Any = None) -> Any:
    return scale(x, scale=False, _state=_state)


@stateful_transform
def poly(*arguments: Any, degree: int = 1, raw: bool = False, _state: Any = None) -> pd.DataFrame:
    variables: list[Floats] = []
    for argument in arguments:
        if isinstance(argument, pd.Series | pd.DataFrame):
            variables.extend(_finite(part) for _, part in pd.DataFrame(argument).items())
        elif isinstance(argument, bool):
            raw = argument
        else:
            degree = argument
    degree = _degree(degree)
    check_design_size(len(variables[0]), {"poly()": math.comb(len(variables) + degree, degree) - 1})
    if raw:
        return _products([x[:, None] ** np.arange(1, degree + 1) for x in variables], degree)
    powers = column_queries.each(
        lambda i: _orthogonal(variables[i], degree, _state.setdefault(i, {})), range(len(variables))
    )
    return _products(powers, degree)


def _orthogonal(values: Floats, degree: int, state: Any) -> Floats:
    if not state:
        if (recurrence := statistics.polynomial_recurrence(values, degree)) is None:
            raise ValueError("the degree must be less than the number of distinct values")
        state.update(recurrence)
    return np.asarray(orthogonal_powers(values, degree, _state=state).__wrapped__)


@stateful_transform
def quadratic(*variables: pd.Series, _state: Any = None) -> pd.DataFrame:
    """All linear terms, squares and products; about the means, which keeps them accurate."""
    check_design_size(len(variables[0]), {"quadratic()": math.comb(len(variables) + 2, 2) - 1})
    centred = column_queries.each(
        lambda i: center(variables[i], _state=_state.setdefault(i, {})), range(len(variables))
    )
    return _products([np.column_stack([x, x**2]) for x in centred], 2)


def _products(powers: list[Floats], degree: int) -> pd.DataFrame:
    """Products up to a total degree, ordered and named by their exponents as in R."""
    choices = itertools.combinations_with_replacement(range(len(powers) + 1), degree)
    exponents = [tuple(choice.count(i) for i in range(len(powers))) for choice in choices]
    return pd.DataFrame(
        {
            ".".join(map(str, row)): math.prod(
                part[:, k - 1] for part, k in zip(powers, row, strict=True) if k
            )
            for row in sorted(exponents, key=lambda row: row[::-1])
            if any(row)
        }
    )


def _spline(
    values: Floats, degree: int, inner_count: int, knots: Any, boundary: Any, state: Any
) -> Any:
    """All B-splines on the knots as one vector-valued function."""
    if not state:
        low, high = (None, None) if boundary is None else boundary
        inner_count = max(inner_count, 0) if knots is None else 0
        check_design_size(len(values), {"the spline": inner_count + degree})
        shares = np.linspace(0, 1, inner_count + 2)
        if inner_count and low is None and high is None:
            low, *knots, high = statistics.quantiles(values, shares)
        elif low is None or high is None:
            known = statistics.moments(values)
            low, high = known.low if low is None else low, known.high if high is None else high
        low, high = sorted([low, high])
        if not low < high:
            raise ValueError("a spline needs more than one distinct value")
        if knots is None:
            inside = values[(values >= low) & (values <= high)]
            knots = statistics.quantiles(inside, shares[1:-1]) if inner_count else []
            if np.isnan(knots).any():
                raise ValueError("no value lies between the boundary knots")
        inner = np.sort(np.asarray(knots, float).ravel())
        check_design_size(len(values), {"the spline": len(inner) + degree})
        if ((inner < low) | (inner > high)).any():
            raise ValueError(f"the knots must lie between the boundary knots {low:g} and {high:g}")
        inner = inner[(inner > low) & (inner < high)]
        state["knots"] = np.r_[[low] * (degree + 1), inner, [high] * (degree + 1)]
    size = len(state["knots"]) - degree - 1
    return scipy.interpolate.BSpline(state["knots"], np.eye(size), degree)


@stateful_transform
def bs(
    x: pd.Series,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    _state: Any = None,
) -> pd.DataFrame:
    """The keyword-only arguments are formulaic's names for R's."""
    values, degree = _finite(x), _degree(degree)
    intercept = bool(intercept or include_intercept)
    inner_count = 0 if df is None else _whole("df", df) - degree - intercept
    boundary = (lower_bound, upper_bound) if Boundary_knots is None else Boundary_knots
    basis = _spline(values, degree, inner_count, knots, boundary, _state)(values)
    return _numbered(basis if intercept else basis[:, 1:])


@stateful_transform
def ns(
    x: pd.Series,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    _state: Any = None,
) -> pd.DataFrame:
    values = _finite(x)
    inner_count = 0 if df is None else _whole("df", df) - 1 - bool(intercept)
    spline = _spline(values, 3, inner_count, knots, Boundary_knots, _state)
    ends = spline.t[[0, -1]]
    inside = np.clip(values, *ends)
    basis = spline(inside) + (values - inside)[:, None] * spline(inside, nu=1)
    first = 0 if intercept else 1
    # Keep the combinations whose second derivative vanishes at both ends.
    rotation = np.linalg.qr(spline(ends, nu=2)[:, first:].T, mode="complete").Q
    return _numbered(basis[:, first:] @ rotation[:, 2:])


def bend_state(quantiles: Floats, df: int) -> dict[str, Floats]:
    """Returns the knots, and the combinations of their B-splines that are natural at both ends and
    uncorrelated with a straight line. `quantiles` are at `BEND_SHARES`, and hold three values."""
    marks = np.unique(quantiles)
    shares = np.arange(min(df, len(marks) - 1) + 1) / min(df, len(marks) - 1)
    knots = np.pad(marks[np.rint(shares * (len(marks) - 1)).astype(int)], 3, "edge")
    spline = scipy.interpolate.BSpline(knots, np.eye(len(knots) - 4), 3)
    line = np.array([np.ones(len(quantiles)), quantiles - _BEND_WEIGHTS @ quantiles])
    rules = np.vstack([spline(knots[[0, -1]], nu=2), line * _BEND_WEIGHTS @ spline(quantiles)])
    return {"knots": knots, "mixing": np.linalg.qr(rules.T, mode="complete").Q[:, 4:].copy()}


def bend_columns(values: Floats, state: Any) -> Floats:
    """Returns the basis of `bend_state`, which goes straight on beyond the outer knots."""
    spline = scipy.interpolate.BSpline(np.array(state["knots"]), np.array(state["mixing"]), 3)
    inside = np.clip(values, spline.t[0], spline.t[-1])
    basis, beyond = spline(inside), np.abs(values - inside) > 0
    basis[beyond] += (values - inside)[beyond, None] * spline(inside[beyond], nu=1)
    return basis


def _learn_curve(values: Floats, df: int, state: Any) -> None:
    if df == 1:
        state["center"] = statistics.moments(values).mean
        return
    quantiles = statistics.quantiles(values, BEND_SHARES, "lower")
    state["center"] = float(_BEND_WEIGHTS @ quantiles)
    if len(np.unique(quantiles)) > 2:
        state.update(bend_state(quantiles, df))


@stateful_transform
def bend(x: pd.Series, df: int = 3, _state: Any = None) -> pd.DataFrame:
    """What a natural cubic spline with `df` degrees of freedom adds to a straight line in x.

    So `x + bend(x, df)` is such a spline, in which the coefficient of x stays its average slope.
    Knot k lies at the quantile (1 - cos(pi k / df)) / 2; tied quantiles count once.
    """
    values = _finite(x)
    if _whole("df", df) < 2:
        raise ValueError("df must be at least 2, since 1 is the straight line")
    if not _state:
        _learn_curve(values, int(df), _state)
    if "knots" not in _state:
        raise ValueError("a bend needs at least three distinct values")
    check_design_size(len(values), {"bend()": len(_state["knots"]) - 8})
    return _numbered(bend_columns(values, _state))


@stateful_transform
def joint(first: Any, second: Any, df: int = 1, _state: Any = None) -> pd.DataFrame:
    """The interaction of two covariates without their own effects, like mgcv's ti().

    A category enters by its dummies. A number enters less its mean and, from a `df` of 2, with the
    columns of `bend` too.
    """
    left, right = (
        _side(x, _whole("df", df), _state.setdefault(i, {})) for i, x in enumerate((first, second))
    )
    width = left.shape[1] * right.shape[1]
    check_design_size(len(left), {"joint()": width})
    return _numbered((left[:, None, :] * right[:, :, None]).reshape(len(left), width))


def _side(x: Any, df: int, state: Any) -> Floats:
    if isinstance(x, pd.DataFrame):
        raise ValueError("each covariate must be a single column, as in joint(x, z, 3)")
    if isinstance(x, categories.Coded) or kind_of(x) not in ("number", "date"):
        category = categories.factor(x, _state=state).cat
        codes, levels = category.codes.to_numpy()[:, None], max(len(category.categories), 2)
        check_design_size(len(codes), {"joint()": levels - 1})
        return np.where(codes < 0, np.nan, codes == np.arange(1, levels))
    values = _finite(x)
    if not state:
        _learn_curve(values, df, state)
    bends = [bend_columns(values, state)] if "knots" in state else []
    return np.column_stack([values - state["center"], *bends])
