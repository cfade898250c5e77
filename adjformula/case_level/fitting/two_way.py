"""`two_way`: from a formula and a table of cases to results."""

from collections.abc import Collection, Hashable, Sequence
from functools import partial
from typing import Any

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.fitting.request import Request
from adjformula.case_level.fitting.steps import fit_cases
from adjformula.case_level.measurement.noisy import ErrorSds, Reliabilities
from adjformula.case_level.misfit.flexible import fit_flexibly
from adjformula.case_level.results.two_way import TwoWayResults
from adjformula.common.arguments import Seed, seed_number
from adjformula.common.choices import (
    DEFAULT_SEED,
    HIGHER_ASSUMED,
    Assumed,
    Better,
    CovType,
    FamilyName,
    Missing,
    WeightType,
)
from adjformula.common.findings import announce, checked_codes, with_accepted
from adjformula.formula.frames.subsets import checked_subset
from adjformula.formula.syntax.specials import resolve_specials
from adjformula.storage.records import recorded


@recorded("two_way")
def two_way(
    formula: str,
    data: Any,
    *,
    unit: Hashable | Sequence[Hashable] | None = None,
    subset: Any = None,
    better: Better = HIGHER_ASSUMED,
    family: FamilyName = "gaussian",
    cov_type: CovType = "classical",
    cluster: Hashable | None = None,
    weights: Hashable | None = None,
    weight_type: WeightType | None = None,
    min_cases: int = 1,
    firth: bool = False,
    reliability: Reliabilities | None = None,
    error_sd: ErrorSds | None = None,
    flexible: bool = False,
    accept: str | Collection[str] | None = None,
    missing: Missing = "drop",
    seed: Seed = DEFAULT_SEED,
) -> TwoWayResults:
    """Estimate unit effects from many cases a unit, and return them as `TwoWayResults`.

    The model is link(expected outcome) = f(case) + unit effect. A unit's estimate is its expected
    outcome on a case drawn at random from all units.

    formula:     R style. `| hospital` at its end is the same as `unit="hospital"`;
                 `| hospital + drg` also adjusts for drg; `| school:year` ranks combinations.
                 The response may be `cbind(events, rest)`, or a time to an event as
                 `Surv(time, status)` or `Surv(start, stop, status)`.
    data:        a table, a Dask frame, or the path or glob of files.
    subset:      a condition such as "age >= 18", or a mask with True for the rows to use.
    better:      "higher" or "lower" outcomes earn rank 1. Leaving it out for events gets a finding.
    family:      "gaussian", "binomial" (yes/no), "poisson" (counts), "negbin" (overdispersed
                 counts) or "gamma" (positive amounts). `cbind` implies "binomial", and
                 `Surv` implies "cox".
    cov_type:    "auto" for the intervals that these data support; "classical"; "HC0" to "HC3"
                 (Gaussian); "quasi" (overdispersed counts).
    cluster:     a column whose labels mark dependent cases within a unit, such as a patient's.
    weights:     a column; by default precision weights or, for "binomial", numbers of trials.
    weight_type: "precision", "frequency" or "sampling".
    min_cases:   smaller units help to fit, but get no estimate, flag or rank.
    firth:       reduce the bias of a binomial or Poisson fit.
    flexible:    add the bends and interactions of the covariates that the data ask for.
    reliability: for covariates that are measured with error, as in {"pretest": 0.85}: the share of
                 the variance over all cases that is not error. The fit is corrected for it.
    error_sd:    the same by the standard error of measurement: {"pretest": 2.5}, or the name of a
                 column with each case's.
    accept:      codes of findings that are still printed, but no longer withhold the verdict.
    missing:     "drop" incomplete rows and count them, or "raise".
    seed:        for the simulation behind simultaneous bounds.

    >>> import adjformula as adj
    >>> patients = adj.datasets.hospitals()  # simulated
    >>> results = adj.two_way("log(los) ~ age + type | hospital", patients, better="lower")
    >>> round(float(results.params["age"]), 2)
    0.02
    >>> list(results.compare().columns)
    ['difference', 'se', 'lower', 'upper', 'p_value', 'flag']
    """
    formula, cluster = resolve_specials(formula, unit, cluster)
    request = Request(
        formula=formula,
        unit=unit,
        better=str(better),
        is_better_assumed=isinstance(better, Assumed),
        family=family,
        cov_type=cov_type,
        cluster=cluster,
        weights=weights,
        weight_type=weight_type,
        min_cases=min_cases,
        firth=firth,
        reliability=reliability,
        error_sd=error_sd,
        flexible=flexible,
        accept=checked_codes(accept),
        missing=missing,
        seed=seed_number(seed),
        subset=checked_subset(subset),
    )
    fit = partial(fit_cases, data=data)
    study, model = fit_flexibly(fit, request) if flexible else fit(request)
    announce(with_accepted(study.findings, request.accept))
    return TwoWayResults(Analysis.of(study, model))
