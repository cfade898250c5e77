"""The second step: the variables' values on a table, and the rows that can be used."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.row_names import Names
from adjformula.errors import FormulaError
from adjformula.formula.encoding import coding
from adjformula.formula.encoding.spec import pick_columns
from adjformula.formula.frames.columns import as_numbers, kind_of, normalise
from adjformula.formula.frames.rows import NO_TRIALS, ZERO_WEIGHT, RowAudit
from adjformula.formula.functions import categories
from adjformula.formula.functions.evaluation import Value
from adjformula.formula.syntax.expression import Expression
from adjformula.formula.syntax.reading import Reading
from adjformula.numerics.arrays import Floats


@dataclass(frozen=True)
class Variables:
    """Values on all rows. `texts` has the levels of the categories that came as text."""

    responses: tuple[pd.Series, ...]
    covariates: Mapping[str, Value]
    texts: Mapping[str, pd.Index]
    weights: Floats | None
    audit: RowAudit


def gather(frame: pd.DataFrame, past: pd.DataFrame | None, names: list[str]) -> dict[str, Any]:
    """The named columns, with the rows of `past` below those of `frame`."""
    columns = pick_columns(frame, names)
    if past is None or len(past) == 0:
        return columns
    for name, old in pick_columns(past, names, "past").items():
        new = columns[name]
        if kind_of(new) == "category":
            extra = pd.Index(old.dropna().unique().tolist()).difference(new.cat.categories)
            levels = [*new.cat.categories, *extra]
            codes = np.concatenate([categories.codes_in(part, levels) for part in (new, old)])
            columns[name] = categories.from_codes(codes, levels, new.cat.ordered).rename(name)
        else:
            columns[name] = normalise(pd.concat([new.astype(object), old.astype(object)]))
    return columns


def audit_values(
    reading: Reading,
    values: Mapping[str, Value],
    frame: pd.DataFrame,
    columns: Mapping[str, pd.Series],
    index: Names,
) -> Variables:
    """`values` has each of the formula's expressions, by source, evaluated on `columns`."""
    audit = RowAudit(index)
    labelling = [name for group in reading.groups for name in group]
    for name in labelling if reading.cluster is None else [*labelling, reading.cluster]:
        audit.note_gap(str(name), np.pad(frame[name].isna(), (0, len(index) - len(frame))))
    weights = None if reading.weights is None else _weights(columns[str(reading.weights)], audit)
    responses, covariates, texts = [], {}, {}
    for item in reading.responses:
        audit.inspect(item, values[item.source], columns)
        responses.append(_response(item, values[item.source]))
    if reading.response_call == "cbind":
        events, rest = (as_numbers(part, f"The response {part.name}") for part in responses)
        audit.note_gap(NO_TRIALS, ((events == 0) & (rest == 0)).to_numpy())
    for source, item in reading.covariates.items():
        value = values[source]
        covariates[source] = typed = coding.decide_kind(value, item.label)
        is_text = isinstance(value, pd.Series) and kind_of(value) == "text"
        if is_text and isinstance(typed, categories.Coded):
            texts[source] = typed.values.cat.categories
        audit.inspect(item, covariates[source], columns)
    return Variables(tuple(responses), covariates, texts, weights, audit)


def _weights(column: pd.Series, audit: RowAudit) -> Floats:
    values = as_numbers(column, f"The weights column {column.name!r}").to_numpy()
    audit.note_gap(str(column.name), np.isnan(values))
    audit.note_gap(ZERO_WEIGHT, values == 0)
    audit.note_fault(
        f"The weights in {column.name!r} are negative or infinite in {{rows}}. "
        "Weights must be positive, or 0 to leave a row out.",
        (values < 0) | np.isinf(values),
    )
    return values


def _response(item: Expression, value: Value) -> pd.Series:
    if isinstance(value, pd.DataFrame):
        raise FormulaError(
            f"The response {item.source} has several columns, but one is needed. For events out "
            "of trials, write 'events / trials ~ ...' and pass weights='trials'; two_way also "
            "takes 'cbind(events, rest) ~ ...'."
        )
    values = value.values if isinstance(value, categories.Coded) else value
    return pd.Series(values, name=item.label, copy=False)
