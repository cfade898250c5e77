"""The data of a fit, in memory or on Dask. This is the one place that chooses between them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from adjformula.case_level.cases.loading import Loaded, load_in_memory
from adjformula.case_level.cases.on_dask import OnDask
from adjformula.case_level.cases.partitioned import ClusterBlocks, Encoder, TableBlocks
from adjformula.case_level.cases.rows import CaseTable, TableInMemory, TableOnDask
from adjformula.case_level.cases.subsetting import restrict
from adjformula.common.arguments import check_choice
from adjformula.errors import DataError
from adjformula.formula.frames.model_frame import ModelFrame, model_frame
from adjformula.formula.frames.subsets import Subset, condition_columns, read_condition
from adjformula.formula.partitioned import presumption
from adjformula.formula.partitioned.passes import learn_by_passes
from adjformula.formula.partitioned.recipe import Recipe
from adjformula.formula.syntax.reading import Reading, label_columns, read_formula
from adjformula.formula.syntax.sides import response_call, split_sides
from adjformula.partitions.routing import open_data
from adjformula.partitions.table import DaskTable
from adjformula.storage.records import keep
from adjformula.storage.snapshots import Elsewhere

Result = TypeVar("Result")
ReadResponse = Callable[[ModelFrame], Any]
# What the pickle of a fit on Dask answers without the cases, as does all that follows from these.
_QUESTIONS = (
    *("table", "effects", "compare", "rank_intervals", "changes", "summary", "warnings", "method"),
    *("average", "params", "bse", "tvalues", "pvalues", "conf_int", "df_effects", "df_resid"),
    *("nobs", "scale", "aliased", "absorbed", "reps", "diagnostics", "standardized", "shrink"),
    *("outliers", "spread", "calibration", "hidden_performance", "explain"),
    *("formula", "llf", "aic", "bic", "deviance", "rsquared", "rsquared_within", "tidy", "glance"),
)


@dataclass(frozen=True)
class Input:
    """On Dask, `frame` has the names, labels and findings of the whole table, but no rows.

    `load` takes the function that reads a frame's response, and the type of the weights.
    """

    frame: ModelFrame
    table: CaseTable
    load: Callable[[ReadResponse, str | None], Loaded]


def with_input(
    fit: Callable[[Input], Result],
    formula: str,
    data: Any,
    missing: str,
    held_out: tuple[str, ...] = (),
    subset: Any = None,
    **roles: Any,
) -> Result:
    """`roles` are the unit, the cluster and the weights. `fit` may be called a second time.
    `held_out` names small categories that are to get no dummies."""
    check_choice("missing", missing, ("drop", "raise"))

    def read(columns: Any) -> Reading:
        return read_formula(formula, columns, None, case_level=True, **roles)

    def needed(columns: Any) -> list[Hashable]:
        in_condition = condition_columns(read_condition(subset, columns, None), columns)
        return list(dict.fromkeys([*read(columns).named_columns, *in_condition]))

    response = split_sides(formula).response or ""
    is_survival = response_call(response)[0] == "Surv"
    labels = label_columns(formula, roles["unit"], roles["cluster"])
    data = open_data(data, labels, needed, is_survival)
    if not isinstance(data, DaskTable):
        frame = model_frame(
            formula,
            data,
            subset=subset,
            missing=missing,
            case_level=True,
            hold_out=held_out or True,
            **roles,
        )
        return fit(_in_memory(frame))

    reading = read(data.columns)
    data.width = len(reading.used_columns)
    keep(Elsewhere(_QUESTIONS))
    if is_survival:
        raise DataError(
            f"A survival response such as {response} cannot be fitted on Dask, since each risk set "
            "needs the cases in the order of their times. Bring the columns into memory, as with "
            f"data[{needed(data.columns)!r}].compute()."
        )
    try:
        found = None if subset is None else restrict(data, reading, subset)
        given = partial(_on_dask, reading, data, missing, held_out, found)
        try:
            return fit(given(_presumed(reading, data)))
        except presumption.PresumedWronglyError:
            pass
        return fit(given({}))
    except DataError as error:
        raise data.explained(error) from None


def _in_memory(frame: ModelFrame) -> Input:
    assert frame.units is not None
    table = TableInMemory(keep(frame.data), frame.rows, frame.units.codes, frame.units.columns)
    return Input(frame, table, lambda read, kind: load_in_memory(frame, read(frame), kind))


def _presumed(reading: Reading, table: DaskTable) -> Mapping[str, presumption.Presumed]:
    """Nothing with clusters, whose sorting would be too costly to do twice."""
    if reading.cluster is not None or not (columns := presumption.candidates(reading)):
        return {}
    return table.glance(list(columns.values()), partial(presumption.presume, columns)) or {}


def _on_dask(
    reading: Reading,
    table: DaskTable,
    missing: str,
    held_out: tuple[str, ...],
    subset: Subset | None,
    presumed: Any,
) -> Input:
    learnt = learn_by_passes(reading, table, missing, presumed, subset)
    table.announce(reading.used_columns)
    recipe = Recipe(reading, learnt, held_out or True)
    frame = replace(recipe.outline(), subset=subset)

    def load(read: ReadResponse, weight_type: str | None) -> Loaded:
        response, encoder = read(frame), Encoder(recipe, read, weight_type)
        blocks = (TableBlocks if reading.cluster is None else ClusterBlocks)(table, encoder)
        labels = blocks.count_labels() if isinstance(blocks, ClusterBlocks) else None
        has_trials = response.trials is not None
        return Loaded(
            frame, OnDask[Any](blocks), response.event, has_trials, recipe.learnt.weights, labels
        )

    return Input(frame, TableOnDask(table, recipe), load)
