"""R's functions that make categories. `_state` carries what a fit learnt over to new rows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import stateful_transform
from formulaic.transforms.contrasts import Contrasts, TreatmentContrasts

from adjformula.common.level_order import sorting_order
from adjformula.common.wording import label_text, listing, nearest
from adjformula.errors import DataError
from adjformula.formula.frames.columns import as_numbers, kind_of
from adjformula.formula.frames.precision import as_written
from adjformula.formula.functions import column_queries, statistics
from adjformula.formula.functions.contrasts import Sized, as_contrasts
from adjformula.formula.functions.level_sets import LevelSet
from adjformula.formula.syntax.limits import check_design_size, check_length
from adjformula.numerics.arrays import Ints
from adjformula.value_labels import ValueLabel


@dataclass(frozen=True)
class Coded:
    """A category with the contrasts that C() chose for it."""

    values: pd.Series
    contrasts: Contrasts | Sized


def from_codes(codes: Any, levels: Any, ordered: bool = False) -> pd.Series:
    return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=ordered))


def appearing_codes(values: pd.Series) -> tuple[Ints, pd.Index]:
    """Codes into the values in their order of appearance; -1 where missing."""
    try:
        return pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise DataError(f"{values.name!r} holds lists or the like, which are no labels.") from None


def sorted_codes(values: pd.Series) -> tuple[Ints, pd.Index]:
    """Codes into the sorted values that occur; -1 where missing."""
    if (counted := _counted_codes(values)) is not None:
        return counted
    codes, levels = appearing_codes(values)
    order = sorting_order(levels)
    position = np.full(len(order) + 1, -1)
    position[order] = np.arange(len(order))
    return position[codes], levels[order]


def _counted_codes(values: pd.Series) -> tuple[Ints, pd.Index] | None:
    """Whole numbers in a narrow range need neither hashing nor sorting."""
    if values.dtype not in (np.int64, np.int32, np.float64) or len(values) < 1000:
        return None
    numbers = values.to_numpy()
    low, high = float(numbers.min()), float(numbers.max())
    if not (high - low < 2 * len(numbers) and max(-low, high) < 2**53):
        return None
    whole = numbers.astype(np.intp, copy=False)
    if numbers.dtype.kind == "f" and not np.array_equal(whole, numbers):
        return None
    codes, levels = occurring(whole - int(low), pd.RangeIndex(int(low), int(high) + 1))
    return codes, pd.Index(levels.to_numpy(numbers.dtype))


def as_category(values: pd.Series) -> pd.Series:
    if kind_of(values) == "category":
        return values
    codes, levels = sorted_codes(values)
    if levels.dtype.kind == "f" and ((abs(levels) < 2**53) & (levels == levels.round())).all():
        levels = levels.astype(np.int64)
    return from_codes(codes, levels)


def occurring(codes: Ints, levels: pd.Index) -> tuple[Ints, pd.Index]:
    """Codes and levels without the levels that never occur."""
    seen = np.zeros(len(levels) + 1, dtype=bool)
    seen[codes] = True
    occurs = seen[:-1]
    if occurs.all():
        return codes, levels
    return np.append(np.cumsum(occurs) - 1, -1)[codes], levels[occurs]


def _positions(category: pd.Series, levels: pd.Index) -> Ints:
    return np.append(levels.get_indexer(category.cat.categories), -1)[category.cat.codes.to_numpy()]


def _match_by_value(levels: pd.Index, present: pd.Index) -> bool:
    """Whether their labels are equal just where their printed forms are, which is far quicker."""
    kinds = {index.inferred_type for index in (levels, present)}
    return kinds in ({"string"}, {"integer"}) and levels.is_unique


def codes_in(values: pd.Series, levels: Any) -> Ints:
    """Positions in `levels`, or -1. Matched by printed form as in R, so that 2 is "2"."""
    values = as_category(values)
    present = values.cat.categories
    if isinstance(levels, pd.Index) and _match_by_value(levels, present):
        return _positions(values, levels)
    position = {label_text(level): i for i, level in enumerate(levels)}
    if len(position) < len(levels):
        raise DataError(f"These levels are not all different: {listing(levels, quote=True)}.")
    lookup = [position.get(label_text(level), -1) for level in present]
    return np.array([*lookup, -1])[values.cat.codes.to_numpy()]


def known_codes(values: pd.Series, levels: Any, name: str) -> Ints:
    codes = codes_in(values, levels)
    unknown = values[(codes < 0) & values.notna().to_numpy()].unique()
    if len(unknown):
        raise DataError(
            f"{name} has the level {listing(unknown, quote=True)}, which the model was not "
            f"fitted on. It knows {listing(levels, quote=True)}."
        )
    return codes


def label_for(level: Any, values: pd.Series) -> str:
    """The level that the user means: among value labels, a number is a code."""
    if not isinstance(level, str) and _has_value_labels(values):
        return next((str(c) for c in values.cat.categories if c.code == level), label_text(level))
    return label_text(level)


def _has_value_labels(values: pd.Series) -> bool:
    levels = values.cat.categories if kind_of(values) == "category" else []
    return len(levels) > 0 and all(isinstance(level, ValueLabel) for level in levels)


def _as_list(values: Any) -> list[Any]:
    return [values] if np.ndim(values) == 0 else list(values)


def _relabel(codes: Ints, levels: int, labels: Any, ordered: bool) -> pd.Series:
    labels = _as_list(labels)
    if len(labels) == 1 and levels > 1:
        labels = [f"{labels[0]}{i + 1}" for i in range(levels)]
    if len(labels) != levels:
        raise ValueError(f"there are {levels} levels but {len(labels)} labels")
    merged, distinct = pd.factorize(pd.Index([label_text(label) for label in labels]))
    return from_codes(np.append(merged, -1)[codes], distinct, ordered)


@stateful_transform
def factor(
    x: Any, levels: Any = None, labels: Any = None, ordered: bool | None = None, _state: Any = None
) -> pd.Series:
    values = as_category(x.values if isinstance(x, Coded) else x)
    ordered = bool(values.cat.ordered if ordered is None else ordered)
    if levels is not None:
        names = [label_for(level, values) for level in _as_list(levels)]
        codes = codes_in(values, names)
    elif "levels" not in _state:
        names = column_queries.ask(lambda: LevelSet.of(values), optional=labels is None)
        if names is None:
            return from_codes(values.cat.codes, values.cat.categories, ordered)
        codes, _state["levels"] = _positions(values, names), names
    else:
        names = _state["levels"]
        codes = known_codes(values, names, str(getattr(x, "name", None) or "The category"))
    if labels is None:
        return from_codes(codes, names, ordered)
    return _relabel(codes, len(names), labels, ordered)


@stateful_transform
def ordered(x: Any, levels: Any = None, labels: Any = None, _state: Any = None) -> pd.Series:
    return factor(x, levels, labels, True, _state=_state)


@stateful_transform
def as_factor(x: pd.Series, _state: Any = None) -> pd.Series:
    return x if kind_of(x) == "category" else factor(x, _state=_state)


@stateful_transform
def categorical(
    x: Any, contrasts: Any = None, *, levels: Any = None, base: Any = None, _state: Any = None
) -> Coded:
    """C(): formulaic's contrasts, named as in R, patsy or formulaic."""
    contrasts = as_contrasts(contrasts, base)
    named_base = isinstance(contrasts, TreatmentContrasts) and contrasts != type(contrasts)()
    if named_base and isinstance(x, pd.Series):
        contrasts = replace(contrasts, base=label_for(contrasts.base, x))
    return Coded(factor(x, levels, _state=_state), contrasts)


@stateful_transform
def indicators(x: pd.Series, var: Any = None, ref: Any = None, _state: Any = None) -> Any:
    """fixest's i(): a dummy for each level but those in `ref`, times `var` if there is one."""
    if ref is None and not isinstance(var, pd.Series):
        var, ref = None, var
    if var is None and np.ndim(ref) == 0:
        return categorical(x, None if ref is None else TreatmentContrasts(ref), _state=_state)
    if var is not None and kind_of(var) in ("text", "category"):
        raise ValueError("for the combinations of two categories, write f:g")
    values = factor(x, _state=_state).cat
    names = [label_text(level) for level in values.categories]
    left_out = [] if ref is None else [label_for(level, x) for level in _as_list(ref)]
    if unknown := [level for level in left_out if level not in names]:
        raise ValueError(f"ref={unknown[0]} is not one of the levels {listing(names)}")
    check_design_size(len(x), {"i()": len(names)})
    sizes = (1.0 if var is None else as_numbers(var, str(var.name))) + np.where(x.isna(), np.nan, 0)
    columns = {name: sizes * (values.codes == code) for code, name in enumerate(names)}
    return pd.DataFrame(columns).drop(columns=left_out)


@stateful_transform
def relevel(x: pd.Series, ref: Any, _state: Any = None) -> pd.Series:
    values = as_factor(x, _state=_state)
    levels = [label_text(level) for level in values.cat.categories]
    ref = label_for(ref, values) if _has_value_labels(values) else ref
    # In R a number is a position among a factor's levels, not a label.
    by_position = kind_of(x) == "category" and not isinstance(ref, str | bool)
    if by_position and 1 <= ref <= len(levels):
        ref = levels[int(ref) - 1]
    elif by_position or label_text(ref) not in levels:
        raise DataError(
            f"relevel: ref={ref!r} is not one of the levels {listing(levels, quote=True)}, "
            f"nor a position among them.{nearest(ref, levels)}"
        )
    levels.insert(0, levels.pop(levels.index(label_text(ref))))
    return from_codes(codes_in(values, levels), levels)


@stateful_transform
def interaction(*parts: Any, drop: bool = False, sep: str = ".", _state: Any = None) -> pd.Series:
    """Only combinations that occur become levels, whatever `drop` says."""
    result, *others = column_queries.each(
        lambda i: factor(parts[i], _state=_state.setdefault(i, {})), range(len(parts))
    )
    for other in others:
        fast, slow = result.cat, other.cat
        width = len(fast.categories)
        joint = slow.codes.astype(float) * width + fast.codes
        joint = as_category(joint.where(result.notna() & other.notna()))
        cells = column_queries.ask(partial(LevelSet.of, joint))
        names = [
            f"{label_text(fast.categories[cell % width])}{sep}"
            f"{label_text(slow.categories[cell // width])}"
            for cell in cells.astype(int)
        ]
        if len(set(names)) < len(names):
            raise ValueError(f"two combinations have the same label; pass another sep than {sep!r}")
        result = from_codes(_positions(joint, cells), names)
    _state.setdefault("levels", result.cat.categories)
    return factor(result, _state=_state)


@stateful_transform
def cut(
    x: pd.Series,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
    _state: Any = None,
) -> pd.Series:
    values = as_written(as_numbers(x, "The first argument of cut"), np.ravel(breaks)).to_numpy()
    if "breaks" not in _state:
        _state["breaks"] = _cut_points(values, np.asarray(breaks, float).ravel())
    points = _state["breaks"]
    bins = len(points) - 1
    codes = np.searchsorted(points, values, side="left" if right else "right") - 1
    if include_lowest:
        codes[values == points[0 if right else -1]] = 0 if right else bins - 1
    codes[codes >= bins] = -1
    if labels is False:
        return pd.Series(np.where(codes < 0, np.nan, codes + 1))
    if labels is None:
        labels = _interval_labels(points, right, include_lowest, int(dig_lab))
    return _relabel(codes, bins, labels, ordered_result)


def _cut_points(values: Any, breaks: Any) -> Any:
    if len(breaks) > 1:
        if len(np.unique(breaks)) < len(breaks):
            raise ValueError("the breaks are not all different")
        return np.sort(breaks)
    finite = statistics.moments(np.where(np.isfinite(values), values, np.nan))
    if not 2 <= breaks[0] <= finite.count:
        raise ValueError("the number of intervals must lie between 2 and the number of rows")
    check_length(breaks[0])
    points = np.linspace(finite.low, finite.high, int(breaks[0]) + 1)
    points[[0, -1]] += np.array([-1, 1]) * (finite.high - finite.low) / 1000
    return _cut_points(values, points)


def _interval_labels(points: Any, right: bool, include_lowest: bool, digits: int) -> list[str]:
    for shown in range(digits, 18):
        ends = [f"{point:.{shown}g}".replace("inf", "Inf") for point in points]
        if len(set(ends)) == len(ends):
            break
    bins = len(points) - 1
    return [
        ("[" if not right or (include_lowest and i == 0) else "(")
        + f"{ends[i]},{ends[i + 1]}"
        + ("]" if right or (include_lowest and i == bins - 1) else ")")
        for i in range(bins)
    ]
