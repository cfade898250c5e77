"""One unit's mix of cases beside that of all units."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from adjformula.common.wording import label_text
from adjformula.numerics.arrays import Floats, Ints
from adjformula.present import numbers
from adjformula.present.blocks import Table, make_table
from adjformula.present.words import Words

_MOST_LEVELS = 6
# A number with more values that is used as a category has been cut into bands.
_MOST_CODES = 12


@dataclass(frozen=True)
class _Means:
    name: str
    by_unit: Floats
    overall: float
    spread: float

    def rows(self, unit: int) -> Iterator[tuple[str, ...]]:
        yield (
            self.name,
            *numbers.scaled([self.by_unit[unit], self.overall], self.spread / 3, 2),
        )


@dataclass(frozen=True)
class _Shares:
    """`by_unit` is a sparse matrix of units by levels. If a unit `is_single` it has one row."""

    names: list[str]
    by_unit: Any
    overall: Floats
    is_single: bool

    def rows(self, unit: int) -> Iterator[tuple[str, ...]]:
        own = self.by_unit[[unit]].toarray()[0]
        if self.is_single:
            level = int(own.argmax())
            yield self.names[level], "yes", f"{self.overall[level]:.1%}"
            return
        apart = np.argsort(-np.abs(own - self.overall), kind="stable")
        for level in np.sort(apart[:_MOST_LEVELS]):
            yield self.names[level], f"{own[level]:.1%}", f"{self.overall[level]:.1%}"


@dataclass(frozen=True)
class CaseMix:
    columns: tuple[_Means | _Shares, ...]

    @classmethod
    def of(
        cls,
        cases: pd.DataFrame,
        codes: Ints,
        weights: Floats,
        units: pd.Index,
        *,
        categories: Collection[str],
        labelled: Collection[str] = (),
        words: Words,
    ) -> "CaseMix":
        """Of the numbers, the `labelled` are always counted by level, and `categories` if few."""
        totals = np.bincount(codes, weights, len(units))
        shares, overall = weights / np.where(totals > 0, totals, 1)[codes], weights / weights.sum()
        columns: list[_Means | _Shares] = []
        for label, values in cases.items():
            name, kind = words.name(label), values.dtype.kind
            is_coded = str(label) in labelled or (
                str(label) in categories and values.nunique() <= _MOST_CODES
            )
            if kind in "iuf" and not is_coded and not values.isin([0, 1]).all():
                x = values.to_numpy(float, na_value=np.nan)
                columns.append(_means(name, x, codes, weights, len(units)))
            elif kind in "Mm" and not is_coded:
                first = values.min()
                days = ((values - first) / pd.Timedelta(days=1)).to_numpy(float)
                name = f"{name}, in days after {label_text(first)}"
                columns.append(_means(name, days, codes, weights, len(units)))
            else:
                levels, names = _levels(values, units, name)
                shape = len(units), len(names)
                by_unit = scipy.sparse.csr_array((shares, (codes, levels)), shape)
                of_all = np.bincount(levels, overall, len(names))
                columns.append(_Shares(names, by_unit, of_all, len(codes) == len(units)))
        return cls(tuple(columns))

    def table(self, unit: int, title: str, note: str) -> list[Table]:
        """Returns the unit's figures beside those of all, or nothing if there is no column."""
        if not (rows := [row for column in self.columns for row in column.rows(unit)]):
            return []
        names, own, overall = zip(*rows, strict=True)
        shares = (c for c in self.columns if isinstance(c, _Shares) and not c.is_single)
        if any(len(column.names) > _MOST_LEVELS for column in shares):
            note += f" Of many categories, the {_MOST_LEVELS} that differ most are shown."
        columns = {"This unit": own, "All units": overall}
        return [make_table(title, pd.Index(names), columns, note=note)]


def _means(name: str, values: Floats, codes: Ints, weights: Floats, units: int) -> _Means:
    """A formula may fill in missing values, so the means are of those that are there."""
    weights, values = weights * np.isfinite(values), np.where(np.isfinite(values), values, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_unit = np.bincount(codes, weights * values, units) / np.bincount(codes, weights, units)
        mean = weights @ values / weights.sum()
        spread = np.sqrt(weights @ (values - mean) ** 2 / weights.sum())
    return _Means(name, by_unit, mean, spread)


def _levels(values: pd.Series, units: pd.Index, name: str) -> tuple[Ints, list[str]]:
    """Returns codes and names. Levels that are units, as of a referring hospital, become one."""
    codes, levels = pd.factorize(values, sort=True, use_na_sentinel=False)
    texts = ["missing" if pd.isna(level) else label_text(level) for level in levels]
    texts = np.where(_are_units(texts, units), "(name withheld)", texts).tolist()
    merged, names = pd.factorize(pd.Index(texts, dtype=object))
    return merged[codes], [f"{name}: {text}" for text in names]


def _are_units(texts: list[str], units: pd.Index) -> list[bool]:
    """A small number is a unit only in a column with many of them: type 2 is not hospital 2."""
    parts = (units.get_level_values(level).unique() for level in range(units.nlevels))
    first, *others = ({label_text(label).strip().casefold() for label in part} for part in parts)
    folded = [text.strip().casefold() for text in texts]
    lists_units = len(first.intersection(folded)) > max(len(first) / 2, _MOST_LEVELS)
    names = {text for text in first.union(*others) if not text.isdigit()}
    names |= {text for text in first if lists_units or len(text) > 3}
    return [text in names for text in folded]
