"""The case-level warnings. Each is given only where the method in use does not allow for it."""

from collections.abc import Iterator

import numpy as np

from adjformula.case_level.errors.sandwich import PRIOR_DF, SMALL_UNIT
from adjformula.case_level.models.gaussian import GaussianModel
from adjformula.case_level.models.glm import GeneralisedModel
from adjformula.case_level.study import Method, Model, Study
from adjformula.findings import Finding
from adjformula.numerics.arrays import Bools
from adjformula.numerics.checks import Check
from adjformula.wording import count, listing, p_phrase


def case_findings(
    study: Study, model: Model, method: Method, checks: list[Check]
) -> tuple[Finding, ...]:
    fired = {check.name: check for check in checks if check.fires}
    if isinstance(model, GeneralisedModel):
        specific = _discrete(study, model, fired)
    else:
        specific = _gaussian(study, model, method, fired)
    return (*study.findings, *specific, *_slopes(study, fired))


def _about(study: Study, code: str, units: Bools, message: str) -> Iterator[Finding]:
    """`message` has '{units}' where they are to be named."""
    if units.any():
        labels = study.labels[units].tolist()
        named = f"{count(len(labels), 'unit')} ({listing(labels)})"
        yield Finding(code, message.replace("{units}", named), tuple(labels))


def _gaussian(
    study: Study, model: GaussianModel, method: Method, fired: dict[str, Check]
) -> Iterator[Finding]:
    if model.is_perfect:
        yield Finding(
            "perfect_fit",
            f"Every residual is zero, so the intervals have no width. If {study.response} was "
            "measured once for each unit, keep one row for each and use adjust.",
        )
    low, high = model.outcome.min(), model.outcome.max()
    if (low, high) == (0, 1) and ((model.outcome == 0) | (model.outcome == 1)).all():
        yield Finding(
            "binary_outcome",
            f"{study.response} is 0 or 1 ({model.outcome.mean():.1%} are 1). Gaussian intervals "
            "can then leave the range from 0 to 1, and are unreliable for units with few events. "
            "Use family='binomial'.",
        )
    else:
        yield from _assumptions(study, method, fired, positive=bool(low > 0))
    if method.kind == "classical":
        yield from _about(
            study,
            "small_units",
            model.cases.counts <= SMALL_UNIT,
            f"There are at most {SMALL_UNIT} cases in {{units}}, too few to check how much their "
            "outcomes vary. Their intervals use the variance pooled over all units; "
            "cov_type='HC2' or a bootstrap widens them to allow for a spread of their own.",
        )
    else:
        yield from _about(
            study,
            "small_units",
            model.sandwich.small,
            f"There are at most {SMALL_UNIT} cases, or no variation, in {{units}}, which is too "
            "little to estimate a variance. Their intervals borrow the other units' variance, "
            f"worth {PRIOR_DF} degrees of freedom, and are wide. Treat their ranks as unknown.",
        )
    if method.multipliers in ("mammen", "normal") and model.cases.counts.min() < 100:
        yield Finding(
            "rough_bootstrap",
            f"With {method.multipliers} multipliers, simultaneous bounds are too narrow unless all "
            f"units are large (the smallest has {count(int(model.cases.counts.min()), 'case')}). "
            "Prefer multipliers='rademacher'.",
        )


def _assumptions(
    study: Study, method: Method, fired: dict[str, Check], positive: bool
) -> Iterator[Finding]:
    skew = fired.get("skewness")
    remedy = "residual_bootstrap()" if skew else "wild_bootstrap() or cov_type='HC2'"
    if skew and method.kind != "residual":
        logs = "(log() helps only with a long upper tail of positive outcomes)"
        if positive and skew.effect > 0:
            logs = f"or model log({study.response})"
        yield Finding(
            "skewed",
            f"The residuals are skewed (skewness {skew.effect:.1f} within units, "
            f"{p_phrase(skew.p_value)}), so these intervals miss too often, above all for small "
            f"units. Use residual_bootstrap() {logs}.",
        )
    elif (tails := fired.get("excess kurtosis")) and method.kind == "classical":
        yield Finding(
            "heavy_tailed",
            f"Extreme residuals are more common than for normal errors (excess kurtosis "
            f"{tails.effect:.1f}, {p_phrase(tails.p_value)}), so one odd case can get a small unit "
            f"flagged. Use {remedy}.",
        )
    by_unit, by_covariates = fired.get("spread by unit"), fired.get("spread by covariates")
    if method.kind == "classical" and (check := by_unit or by_covariates):
        where = "from unit to unit" if by_unit else "with the covariates"
        yield Finding(
            "heteroscedastic",
            f"The spread of outcomes differs {where}, by about {check.effect:.0%} "
            f"({p_phrase(check.p_value)}). These intervals assume one spread, so some are too "
            f"narrow. Use {remedy}{'; wild_bootstrap() needs symmetric errors' if skew else ''}.",
        )
    elif method.kind == "residual" and by_covariates:
        yield Finding(
            "heteroscedastic",
            f"Within units, the spread of outcomes changes with the covariates, by about "
            f"{by_covariates.effect:.0%} ({p_phrase(by_covariates.p_value)}), while this bootstrap "
            "assumes one shape of errors. Check the result against a model of the logarithm, "
            "with wild_bootstrap().",
        )


def _discrete(study: Study, model: GeneralisedModel, fired: dict[str, Check]) -> Iterator[Finding]:
    if (check := fired.get("dispersion")) and model.cov_type != "quasi":
        yield Finding(
            "overdispersed",
            f"The counts vary {check.effect:.1f} times as much as the {model.family.name} model "
            f"allows ({p_phrase(check.p_value)}), so the intervals are too narrow and too many "
            f"units are flagged. Use cov_type='quasi', which widens them about "
            f"{np.sqrt(check.effect):.1f} times.",
        )
    t = np.abs(model.slopes) / np.sqrt(np.diag(model.slope_covariance()))
    if model.slope_inflation >= 0.03 and model.slope_inflation * t.max(initial=0) >= 0.5:
        yield Finding(
            "biased_slopes",
            f"With so few cases in each unit, the coefficients come out about "
            f"{model.slope_inflation:.0%} too large, which their intervals do not allow for, and "
            "units with unusual cases are adjusted too much. Pool more periods, or merge units.",
        )
    who = "Nobody, or everybody," if model.family.name == "binomial" else "Nobody"
    yield from _about(
        study,
        "boundary_units",
        ~model.interior,
        f"{who} had the event in {{units}}. Their estimates lie at the end of the range and take "
        "the extreme ranks, often by chance. Judge them by their one-sided intervals, or use "
        "shrink().",
    )
    yield from _about(
        study,
        "small_units",
        np.maximum(model.cases.counts, model.cases.totals) <= SMALL_UNIT,
        f"There are at most {SMALL_UNIT} cases in {{units}}. Their intervals come from the exact "
        "distribution of the count, and are wide unless it is large.",
    )


def _slopes(study: Study, fired: dict[str, Check]) -> Iterator[Finding]:
    if check := fired.get("slopes by unit"):
        yield Finding(
            "slopes_differ",
            f"{study.reduced.names[check.column]} acts differently from unit to unit (that "
            f"explains {check.effect:.1%} of the residual variance, {p_phrase(check.p_value)}), "
            "so which unit is best may depend on the kind of case. Repeat the comparison "
            "separately for cases that are low and high in it.",
        )
