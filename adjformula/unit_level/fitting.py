"""`adjust`, `adjust_quantile` and `dea`: from a formula and a table of units to results."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from adjformula.common.arguments import Seed, check_choice, check_fraction, seed_number
from adjformula.common.choices import DEFAULT_SEED, Better, Missing, RobustType, WeightType
from adjformula.common.findings import Finding, announce
from adjformula.common.wording import listing
from adjformula.errors import DataError, FormulaError
from adjformula.formula.frames.columns import as_numbers
from adjformula.formula.frames.model_frame import model_frame
from adjformula.numerics.arrays import Floats
from adjformula.remedies import Call, Option
from adjformula.storage.records import recorded
from adjformula.unit_level.envelopment import envelop
from adjformula.unit_level.least_squares import least_squares
from adjformula.unit_level.noise import Noise
from adjformula.unit_level.quantile import fit_quantile
from adjformula.unit_level.results.adjustment import AdjustmentResults
from adjformula.unit_level.results.dea import DEAResults
from adjformula.unit_level.results.quantile import QuantileResults
from adjformula.unit_level.sample import prepare_sample, unit_labels

CovType = Literal["classical", RobustType]
Returns = Literal["vrs", "crs"]
Orientation = Literal["output", "input"]


@recorded("adjust")
def adjust(
    formula: str,
    data: Any,
    *,
    unit: Hashable | None = None,
    subset: Any = None,
    better: Better = "higher",
    weights: Hashable | None = None,
    weight_type: WeightType | None = None,
    se: Hashable | None = None,
    cov_type: CovType = "classical",
    past: Any = None,
    missing: Missing = "drop",
    seed: Seed = DEFAULT_SEED,
) -> AdjustmentResults:
    """Rank units by their least squares residuals, and return `AdjustmentResults`.

    The data have one row for each unit. The model is outcome = f(circumstances) + e, where e is
    the unit's performance plus its luck (Dümbgen, 2016). Only `se` can part those two.

    formula: R style, as in "hours ~ density + C(region)".
    data:    a table, or the path of a file.
    unit:    the column that labels the units; by default the index does.
    subset:  a condition such as "year == 2024", or a mask, for the rows of `data` to use.
    better:  "higher" or "lower" outcomes earn rank 1.
    weights: a column of weights.
    weight_type: "precision" (as in R's lm, and the reading if unset), "frequency" (as if the rows
             were repeated) or "sampling" (as in R's svyglm).
    se:      a column with the standard error of each outcome, on the scale of the response. The
             results then answer `compare`, `rank_intervals`, `spread`, `shrink` and `outliers`.
    cov_type: "classical", or "HC0" to "HC3" for sandwich errors of the coefficients.
    past:    earlier rows that help to fit the model but are not ranked.
    missing: "drop" incomplete rows and count them, or "raise".
    seed:    for ranking errors and simultaneous bounds, where they are simulated.

    >>> import adjformula as adj
    >>> areas = adj.datasets.postal_areas()  # simulated
    >>> results = adj.adjust("y ~ density + C(region)", areas, unit="area", better="lower")
    >>> table = results.table()
    >>> list(table.columns[:3])
    ['observed', 'expected', 'residual']
    >>> int(table.loc[table["residual"].idxmin(), "rank"])
    1
    """
    seed = seed_number(seed)
    check_choice("cov_type", cov_type, ("classical", *get_args(RobustType)))
    if se is not None:
        _check_alone(weights, past)
    sample = prepare_sample(
        formula,
        data,
        unit=unit,
        better=better,
        weights=weights,
        weight_type=weight_type,
        past=past,
        subset=subset,
        missing=missing,
        se=se,
    )
    fit = least_squares(sample.basis, sample.outcome - sample.offset)
    noise = None if sample.se is None else Noise.independent(fit, sample.se.to_numpy())
    return AdjustmentResults(sample, fit, seed, noise, cov_type)


def _check_alone(weights: Hashable | None, past: Any) -> None:
    if weights is not None:
        raise DataError(
            Option("se"),
            " and ",
            Option("weights"),
            " cannot be combined. Leave out the weights: the errors already say how precise each "
            "unit is, and ",
            Call("shrink"),
            " gives the fit that is weighted by them.",
        )
    if past is not None:
        raise DataError(
            Option("se"),
            " and ",
            Option("past"),
            " cannot be combined. Put the earlier rows into the data, with labels of their own.",
        )


@recorded("adjust_estimates")
def adjust_estimates(
    formula: str,
    data: Any,
    *,
    own: Floats,
    shared: Floats,
    df: Floats | float = np.inf,
    margins: Floats | None = None,
    findings: tuple[Finding, ...] = (),
    better: str = "higher",
    seed: Seed = DEFAULT_SEED,
) -> AdjustmentResults:
    """As `adjust`, for a response of estimates, with the covariance diag(own) + shared' shared.

    The index of `data` labels the units, and `df` is that of each one's standard error.
    `margins` are as in `Noise`. `findings` are those of the fit that gave the estimates.
    """
    sample = prepare_sample(formula, data, unit=None, better=better, missing="drop")
    sample = replace(sample, findings=(*findings, *sample.findings))
    fit, rows = least_squares(sample.basis, sample.outcome - sample.offset), sample.data_rows
    df = np.broadcast_to(np.asarray(df, float), np.shape(own))
    margins = None if margins is None else np.array(margins)[..., rows]
    noise = Noise(fit, np.array(own)[rows], np.array(shared)[:, rows], df[rows], margins)
    if (unknown := ~(np.isfinite(noise.own + noise.shared.sum(axis=0)) & (noise.df > 0))).any():
        raise DataError(
            f"The effects of {listing(sample.labels[unknown])} have no finite standard error, so "
            "nothing sure can be said of their residuals. Leave those units out."
        )
    return AdjustmentResults(sample, fit, seed_number(seed), noise)


@recorded("adjust_quantile")
def adjust_quantile(
    formula: str,
    data: Any,
    *,
    q: float = 0.9,
    unit: Hashable | None = None,
    subset: Any = None,
    better: Better = "higher",
    missing: Missing = "drop",
) -> QuantileResults:
    """Rank units by their distance from a regression quantile, and return `QuantileResults`.

    `q` is the quantile of the outcome itself, so a frontier for `better="lower"` takes a small q.
    `unit`, `subset` and `missing` are as in `adjust`.
    """
    q = check_fraction("q", q)
    sample = prepare_sample(formula, data, unit=unit, subset=subset, better=better, missing=missing)
    fit = fit_quantile(sample.basis, sample.outcome - sample.offset, q, sample.typical_noise)
    return QuantileResults(sample, fit)


@recorded("dea")
def dea(
    formula: str,
    data: Any,
    *,
    unit: Hashable | None = None,
    subset: Any = None,
    returns: Returns = "vrs",
    orientation: Orientation = "output",
    missing: Missing = "drop",
) -> DEAResults:
    """Measure each unit's efficiency by data envelopment analysis, and return `DEAResults`.

    formula:     outputs and inputs, as in "out1 + out2 ~ in1 + in2".
    subset:      a condition such as "year == 2024", or a mask with True for the rows to use.
    returns:     "vrs" (variable) or "crs" (constant) returns to scale.
    orientation: "output" asks how much more a unit could produce, "input" how much less it needs.
    """
    check_choice("returns", returns, get_args(Returns))
    check_choice("orientation", orientation, get_args(Orientation))
    frame = model_frame(
        formula, data, unit=unit, subset=subset, missing=missing, responses="several"
    )
    labels, label_findings = unit_labels(frame)
    spec = frame.spec
    if categories := [v.label for v in spec.variables.values() if v.contrasts is not None]:
        raise DataError(
            f"DEA inputs must be amounts, but {listing(categories)} is categorical. "
            "Run one analysis for each category instead."
        )
    inputs = pd.DataFrame(frame.matrix, labels, spec.names).iloc[:, int(spec.intercept) :]
    if inputs.columns.empty or spec.offsets:
        raise FormulaError("DEA needs one or more inputs after the '~', and takes no offset.")
    outputs = pd.DataFrame(
        {
            name: as_numbers(values, f"The output {name}").to_numpy()
            for name, values in frame.responses.items()
        },
        labels,
    )
    _check_amounts(inputs, "input")
    _check_amounts(outputs, "output")
    announce(frame.findings)
    solution = envelop(
        inputs.to_numpy(), outputs.to_numpy(), returns == "vrs", orientation == "output"
    )
    findings = (*frame.findings, *label_findings)
    return DEAResults(
        formula, inputs, outputs, returns, orientation, solution, findings, frame.subset
    )


def _check_amounts(amounts: pd.DataFrame, role: str) -> None:
    for name, values in amounts.items():
        if (values < 0).any():
            raise DataError(
                f"The {role} {name} is negative for {listing(values.index[values < 0])}. "
                "DEA needs amounts of 0 or more."
            )
        if not values.any():
            raise DataError(f"The {role} {name} is zero for every unit. Leave it out.")
    if (idle := ~np.any(amounts.to_numpy(), axis=1)).any():
        raise DataError(
            f"All {role}s are zero for {listing(amounts.index[idle])}, so no efficiency is "
            "defined. Correct or remove those rows."
        )
