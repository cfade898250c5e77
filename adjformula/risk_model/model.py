"""`RiskModel`: a fit without its cases, to keep, to share, and to judge new cases with."""

import pickle
from collections.abc import Collection, Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

import pandas as pd

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.fitting.request import Request
from adjformula.case_level.results.two_way import TwoWayResults
from adjformula.common.arguments import Seed, check_fraction, seed_number
from adjformula.common.choices import DEFAULT_SEED, Better, Missing
from adjformula.common.findings import checked_codes
from adjformula.common.immutable import Immutable
from adjformula.common.wording import nearest
from adjformula.errors import AdjformulaError, DataError
from adjformula.files.atomic import PathLike
from adjformula.files.protection import check_spares_data, check_spares_inputs
from adjformula.formula.frames.columns import check_column
from adjformula.formula.frames.conversion import is_dask
from adjformula.formula.frames.subsets import checked_subset
from adjformula.partitions.routing import open_data
from adjformula.pickles import reduced, restores
from adjformula.remedies import Option
from adjformula.risk_model.format import file
from adjformula.risk_model.format.standard import Standard
from adjformula.risk_model.freezing.document import frozen_text
from adjformula.risk_model.monitoring.charts import charts_of, checked_shift
from adjformula.risk_model.monitoring.results import MonitoringResults
from adjformula.risk_model.new_cases import NewCases
from adjformula.risk_model.new_table import NewTable, as_columns
from adjformula.risk_model.scoring.analysis import scored
from adjformula.risk_model.scoring.results import ScoredResults
from adjformula.storage.records import Record, keep, recorded

Unit = Hashable | Sequence[Hashable] | None
# The options of `score`, with the values that they have where the old fit gives none.
_OPTIONS: dict[str, Any] = {
    **dict.fromkeys(("unit", "better", "cluster", "weights", "weight_type", "subset", "accept")),
    **{"cov_type": "classical", "min_cases": 1, "missing": "drop", "seed": DEFAULT_SEED},
}


class RiskModel(Immutable):
    """What a fit expects of a case in an average unit. It holds no case and no unit.

    `TwoWayResults.risk_model()` makes one, and `RiskModel.load` opens one.

    >>> import adjformula as adj
    >>> patients = adj.datasets.hospitals()  # simulated
    >>> old, new = patients.iloc[::2], patients.iloc[1::2]
    >>> model = adj.two_way("log(los) ~ age + type | hospital", old, better="lower").risk_model()
    >>> list(model.score(new).compare().columns)
    ['difference', 'se', 'lower', 'upper', 'p_value', 'flag']
    """

    def __init__(self, standard: Standard, inputs: tuple[str, ...] = ()) -> None:
        self._standard, self._inputs = standard, inputs

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Return the model in a file that `save` wrote. No code from the file is run."""
        try:
            return cls(Standard.read(file.read_text(path)))
        except AdjformulaError as error:
            raise DataError(f"Cannot load the risk model {path}. ", error.text) from None

    def save(self, path: PathLike) -> Path:
        """Write the model as JSON, whole or not at all, and return the path."""
        check_spares_inputs(path, self._inputs, "save()")
        check_spares_data(path, self, "save()")
        file.write_text(path, self._standard.text)
        return Path(path)

    @property
    def formula(self) -> str:
        """The formula, with each term spelt out, and without those that the fit dropped."""
        return self._standard.formula

    @property
    def family(self) -> str:
        """The family's name."""
        return self._standard.family.name

    @property
    def params(self) -> pd.Series:
        """The frozen coefficients, those of further factors included, on the link scale."""
        return pd.Series(self._standard.estimates, self._standard.names, copy=True)

    def predict(self, new: Any) -> pd.Series:
        """Return each case's expected outcome in an average unit; NaN where a value is missing.

        For a time to an event, it is the hazard over that of the old data's mean case. The result
        is lazy where `new` is a Dask frame.
        """
        standard = self._standard
        if not is_dask(new):
            return _predicted(standard, new)
        table = open_data(new, (), list)
        needed = [label for label in table.columns if str(label) in standard.covariate_columns]
        return table.row_by_row("predicted", needed, partial(_predicted, standard))

    def score(self, new: Any, *, unit: Unit = None, **options: Any) -> TwoWayResults:
        """Return `TwoWayResults` for new cases, with this model as a fixed standard.

        `compare()` and `standardized()` are not rescaled to the new cases, so all units can be
        better at once, and their intervals count the error of the frozen coefficients.

        The options are those of `two_way`: `better`, `cov_type`, `cluster`, `weights`,
        `weight_type`, `min_cases`, `subset`, `accept`, `missing` and `seed`. The first five, and
        `unit`, are the old fit's unless they are given.
        """
        for name in (name for name in options if name not in _OPTIONS):
            raise TypeError(f"score() has no option {name!r}.{nearest(name, _OPTIONS)}")
        if "seed" in options:
            options["seed"] = seed_number(options["seed"])
        return _score(self, new, {"unit": unit, **options})

    def monitor(
        self,
        new: Any,
        *,
        time: Hashable,
        unit: Unit = None,
        shift: float | None = None,
        alpha: float = 0.05,
        better: Better | None = None,
        seed: Seed = DEFAULT_SEED,
        subset: Any = None,
        missing: Missing = "drop",
    ) -> MonitoringResults:
        """Return each unit's risk-adjusted CUSUM and VLAD, as `MonitoringResults`.

        time:   the column that orders the cases: dates, numbers or ordered categories.
        shift:  the worsening to look for. It is a ratio of odds, rates, means or hazards, 2 by
                default; for measurements an amount, by default one residual standard deviation.
        alpha:  the chance of any signal, in any unit at any time, if all meet the standard.
        better: "higher" or "lower". It is needed unless the old fit was given it.
        """
        options = {"unit": unit, "better": better, "subset": subset, "missing": missing}
        return _monitor(self, new, time, shift, alpha, options | {"seed": seed_number(seed)})

    def __repr__(self) -> str:
        standard = self._standard
        return f"<RiskModel: {standard.formula}; {self.family}, from {standard.cases:,} cases>"

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced("RiskModel", {"text": self._standard.text})

    def __copy__(self) -> Self:
        return self


def standard_of(model: RiskModel) -> Standard:
    return model._standard


@restores("RiskModel")
def _restore(text: str) -> RiskModel:
    return RiskModel(Standard.read(text))


def frozen(fit: Analysis, record: Record, keep: str | Collection[str] | None) -> RiskModel:
    """Returns the fit's risk model. It is read from its own text, so it is what a file gives."""
    names = record.sources.get("names", {})
    if isinstance(record.names, bytes) and record.names:
        names = pickle.loads(record.names)
    kept = [keep] if isinstance(keep, str) else list(map(str, keep or ()))
    text = frozen_text(fit.study, fit.model, names, kept)
    try:
        return RiskModel(Standard.read(text), record.inputs)
    except AdjformulaError as error:
        raise type(error)("This fit cannot become a risk model. ", error.text) from None


def _predicted(standard: Standard, new: Any) -> pd.Series:
    return NewTable.of(standard, new).through(standard.predicted)


def _request(standard: Standard, given: dict[str, Any]) -> Request:
    """An option that is not given is the old fit's. Weights take their type with them."""
    stored = dict(standard.options)
    if "weights" in given and given["weights"] != stored.get("weights"):
        stored.pop("weight_type", None)
    options = _OPTIONS | stored | given
    better = options["better"] or stored.get("better")
    unit = standard.unit[0] if len(standard.unit) == 1 else list(standard.unit)
    options.update(
        unit=unit if options["unit"] is None else options["unit"],
        better=better or "higher",
        accept=checked_codes(options["accept"]),
        subset=checked_subset(options["subset"]),
    )
    fixed = {"formula": standard.formula, "family": standard.family.name, "firth": False}
    return Request(**fixed, **options, is_better_assumed=better is None, is_scored=True)  # type: ignore[arg-type]


def _read(standard: Standard, data: Any, request: Request, *others: Hashable) -> NewTable:
    labels = [*as_columns(request.unit), *as_columns(request.cluster)]
    used = [*standard.response.columns, *as_columns(request.weights), *others]
    return NewTable.of(standard, data, labels, used)


@recorded("score")
def _score(model: RiskModel, data: Any, options: dict[str, Any]) -> ScoredResults:
    standard = standard_of(model)
    request = _request(standard, options)
    table = _read(standard, data, request)
    cases = table.through(lambda frame: NewCases.of(standard, frame, request))
    results = ScoredResults(scored(cases, request))
    keep(table.frame)  # last, since the fit of the units has kept its own table
    return results


@recorded("monitor")
def _monitor(
    model: RiskModel, data: Any, time: Hashable, shift: Any, alpha: float, options: dict[str, Any]
) -> MonitoringResults:
    standard = standard_of(model)
    request = _request(standard, options | {"cluster": None})
    if request.is_better_assumed:
        raise DataError(
            "A CUSUM looks for a change in one direction, so say which outcomes are good: ",
            Option("better", "lower"),
            " for deaths or stays, or ",
            Option("better", "higher"),
            ".",
        )
    shift, alpha = checked_shift(standard, shift), check_fraction("alpha", alpha)
    table = _read(standard, data, request, time)
    check_column(table.frame.columns, time, "time")
    cases = table.through(lambda frame: NewCases.of(standard, frame, request, [time]))
    keep(table.frame)
    return MonitoringResults(charts_of(cases, request, time, shift, alpha))
