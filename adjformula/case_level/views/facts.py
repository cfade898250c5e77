"""The facts about a fit that head its summary."""

from collections.abc import Iterator

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.outline import Factor
from adjformula.common.wording import count
from adjformula.present import numbers
from adjformula.remedies import Call, Option, Phrase, Text

_WEIGHTS = {
    "precision": "precision weights (inverse variances)",
    "frequency": "frequency weights",
    "sampling": "sampling weights, with design-based errors",
}


def facts(fit: Analysis) -> Iterator[tuple[str, str]]:
    setup, units, method = fit.setup, fit.units, fit.model.method
    rows = units.rows
    size = f"{count(rows.sum(), 'row')} in {count(len(rows), 'unit')}"
    yield "Formula", setup.formula
    if fit.study.subset is not None:
        yield "Subset", str(fit.study.subset)
    good = f"{setup.better} is better"
    if fit.family.has_survival:
        good += f", so {'fewer and later' if setup.better == 'lower' else 'MORE'} events are good"
    sizes = " to ".join(dict.fromkeys([f"{rows.min():,}", f"{rows.max():,}"]))
    yield "Data", f"{size} ({sizes} each); {good}"
    if withheld := int(units.too_small.sum()):
        small = f"{count(withheld, 'unit')} of fewer than {setup.min_cases:,} {setup.case_noun}s"
        yield "Withheld", f"{small}, used in the fit but given no estimate, flag or rank"
    if setup.factors:
        yield "Factors", _factors(setup.factors)
    if setup.cluster is not None:
        yield "Clusters", f"{setup.clusters:,} of {setup.cluster}, within units"
    if setup.weights is not None:
        yield "Weights", _weights(fit)
    yield "Model", _model(fit)
    if fit.study.request.is_scored:
        yield "Standard", "the coefficients are frozen; the intervals count their error"
    if fit.study.measurement:
        yield "Measurement", fit.study.measurement.describe()
    if fit.family.has_calibration:
        quality = fit.calibration().attrs
        scores = f"c-statistic {quality['c_statistic']:.3f}, Brier score {quality['brier']:.3f}"
        yield "Risk model", f"{scores} (without the units; a c-statistic of 0.5 is a coin toss)"
    if fit.family.has_expected_counts:
        yield "Expected", _expected(fit)
    replicates = f", {method.reps:,} replicates" if method.reps else ""
    reason = f"; chosen automatically, because {method.reason}" if method.reason else ""
    yield "Intervals", f"{method.label}{replicates}{reason}; seed {setup.seed}"


def _factors(factors: tuple[Factor, ...]) -> str:
    text = "adjusted for " + ", ".join(f"{f.name} ({count(f.levels, 'level')})" for f in factors)
    if terms := " and ".join(factor.name for factor in factors if factor.is_term):
        where = Phrase("params and bse", "params and bse in Python")
        return Text(f"{text}; the coefficients of {terms} are not printed, but are in ", where)
    return text


def _weights(fit: Analysis) -> str:
    setup, are_trials = fit.setup, fit.family.has_trials
    kind = _WEIGHTS[setup.weight_type or "precision"]
    if are_trials and setup.weight_type in (None, "precision"):
        kind = "numbers of trials"
    elif setup.weight_type == "frequency":
        kind += f" ({count(round(fit.units.cases.sum()), 'case')} in all)"
    return f"{setup.weights}, {'as' if setup.weight_type else 'read as'} {kind}"


def _model(fit: Analysis) -> str:
    setup, family = fit.setup, fit.family
    if family.is_linear:
        return (
            f"two-way {family.title}; residual standard error "
            f"{numbers.number(fit.model.variance**0.5)} on {fit.model.df_resid:,} degrees of "
            "freedom"
        )
    parts = [
        f"two-way {family.title} ({family.scale_name})" + ", with Firth's penalty" * setup.firth
    ]
    shape = fit.model.distribution.unbiased.shape
    parts += [f"{name} {numbers.number(value, 3)}" for name, value in shape.items()]
    if fit.model.distribution.has_dispersion:
        parts.append(f"dispersion {numbers.number(fit.model.variance, 3)}")
    if setup.event:
        parts.append(f"the event is {setup.event}")
    if family.counts_events and setup.weight_type != "sampling":
        total = fit.events.observed.sum()
        if abs(total - round(total)) < 1e-6:
            parts.append(count(round(total), "event"))
    return "; ".join(parts)


def _expected(fit: Analysis) -> str:
    outside, observed = fit.outside_expected(), fit.events.observed.sum()
    within = "each set's" if fit.units.sets.any() else "this sample's"
    what = "counts" if fit.family.counts_events else "amounts"
    if outside is None:
        return f"{what} come from the model, and sum to {within} observed total"
    if fit.study.request.is_scored:
        totals = f"{numbers.grouped(observed)} observed, {numbers.grouped(outside.sum())} expected"
        return f"{what} come from the frozen risk model, and are not rescaled ({totals})"
    totals = f"{numbers.grouped(observed)} observed, {numbers.grouped(outside.sum())} by the offset"
    if not fit.questions.rescale:
        return (
            f"the table of ratios takes the offset as an outside standard, not rescaled ({totals});"
            f" the other figures are rescaled to {within} total"
        )
    return Text(
        f"{what} are rescaled to {within} total ({totals}); if the offset is an outside standard, ",
        Call("standardized", Option("rescale", False)),
        " takes it as it is",
    )
