"""`update`: the recorded call again, with some of its arguments changed."""

import importlib
import inspect
import pickle
import re
from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.caller import CallerNames, caller_names, with_names
from adjformula.common.wording import nearest
from adjformula.errors import DataError
from adjformula.formula.syntax.sides import split_sides
from adjformula.modelling.dots import Group, joined, updated_formula
from adjformula.remedies import Call
from adjformula.storage.records import Record
from adjformula.storage.snapshots import Elsewhere

_CALLS = ("two_way", "adjust")
# Options that say something about another, and so go when that one is taken away.
_DEPENDENTS = {"weights": "weight_type"}
# Options with an entry for a covariate, which goes when the formula no longer mentions that.
_BY_TERM = ("reliability", "error_sd")


def refitted(
    record: Record, formula: str | None, options: Mapping[str, Any], dot: Sequence[Hashable]
) -> Any:
    """Return the new fit. `dot` lists the columns that a '.' in the old formula stood for."""
    if record.call not in _CALLS or record.steps:
        raise DataError(
            Call("update"),
            " repeats a call of two_way or adjust, and these results come from another step. "
            "Repeat that step with the new formula or options.",
        )
    function = getattr(importlib.import_module("adjformula"), record.call)
    known = inspect.signature(function).parameters
    for name in (name for name in options if name not in known):
        raise TypeError(f"{record.call}() has no option {name!r}.{nearest(name, known)}")
    arguments = {**record.arguments, **options}
    for name, dependent in _DEPENDENTS.items():
        if options.get(name, True) is None and dependent not in options:
            arguments[dependent] = None
    arguments.update(_formula_and_unit(record.arguments, formula, options, dot))
    for name in (name for name in _BY_TERM if arguments.get(name) and name not in options):
        left = _words([arguments["formula"]])
        arguments[name] = {k: v for k, v in arguments[name].items() if _words([k]) & left} or None
    typed = _words([formula, *options.values()])
    for role in ("data", "past"):
        if role in arguments and role not in options:
            arguments[role] = _table(record, role, typed - _words(record.arguments.values()))
    return with_names(_names(record, typed), lambda: function(**arguments))


def _formula_and_unit(
    old: Mapping[str, Any], formula: str | None, options: Mapping[str, Any], dot: Sequence[Hashable]
) -> dict[str, Any]:
    """The unit may stand after the bar or in `unit=`. Whichever was changed prevails."""
    text = old["formula"]
    if formula is not None:
        text = updated_formula(text, formula, dot, _as_group(old["unit"]))
    sides, before = split_sides(text), split_sides(old["formula"])
    if "unit" not in options:
        return {"formula": text, "unit": None if sides.groups else old["unit"]}
    if options["unit"] is not None and sides.groups and sides.groups[:1] == before.groups[:1]:
        groups = (_as_group(options["unit"]), *sides.groups[1:])
        text = joined(sides.response or "", sides.covariates, groups)
    return {"formula": text}


def _as_group(unit: Any) -> Group:
    if unit is None:
        return ()
    return tuple(map(str, unit if isinstance(unit, list | tuple) else [unit]))


def _words(values: Any) -> set[str]:
    """Whatever in these arguments could name a column or one of the caller's objects."""
    found: set[str] = set()
    for value in values:
        if isinstance(value, Mapping):
            found |= _words([*value, *value.values()])
        elif isinstance(value, list | tuple):
            found |= _words(value[:100])
        elif np.isscalar(value):
            found |= {str(value), *re.findall(r"\w+", str(value))}
    return found


def _table(record: Record, role: str, new_words: set[str]) -> Any:
    """The fit's own table, with any further columns from where that table came from."""
    recorded, source = record.arguments[role], record.sources.get(role)
    if isinstance(recorded, Elsewhere):
        if source is None:
            raise DataError(
                "Results of a fit on Dask are pickled without the cases. Give them again, as in ",
                Call("update", "data=..."),
                ".",
            )
        return source
    if source is None or not new_words:
        return recorded
    if not isinstance(source, pd.DataFrame):
        return source
    copy = record.sources.get(f"copy of {role}", recorded)
    later = source.columns.difference(copy.columns, sort=False)
    if len(later) and _has_same_rows(source, copy):
        return pd.concat([copy, source[later].set_axis(copy.index)], axis=1)
    return copy


def _has_same_rows(source: pd.DataFrame, copy: pd.DataFrame) -> bool:
    """Whether columns that were added since the fit still belong to the rows that it saw."""
    shared = copy.columns.intersection(source.columns)
    return source.index.equals(copy.index) and all(source[c].equals(copy[c]) for c in shared)


def _names(record: Record, typed: set[str]) -> CallerNames:
    """The old formula's functions and values, unless the caller has just named others."""
    if isinstance(record.names, bytes):
        old = pickle.loads(record.names) if record.names else {}
    else:
        old = record.sources["names"]
    current = caller_names()
    kept = {name: value for name, value in old.items() if name not in typed or name not in current}
    return CallerNames(ChainMap(kept, current))  # type: ignore[arg-type]
