"""The unit-level warnings."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from adjformula.findings import Finding
from adjformula.numerics.checks import Check
from adjformula.unit_level.envelopment import Envelopment
from adjformula.unit_level.quantile import QuantileFit
from adjformula.unit_level.sample import Sample
from adjformula.wording import count, listing, p_phrase

if TYPE_CHECKING:
    from adjformula.unit_level.results import AdjustmentResults

MODEST_CORRELATION = 0.3
_HIDDEN = (
    "Performance that goes together with the covariates is counted as their effect and is missing "
    "from the residuals, so a unit's sign and rank may be wrong."
)
_USE_CASES = "With case-level data, two_way avoids this."


def adjustment_findings(results: "AdjustmentResults") -> tuple[Finding, ...]:
    sample = results._sample
    found = [*sample.findings]
    if results._is_perfect:
        message = (
            "Every residual is zero, so all units tie. Check that no term restates the outcome."
        )
        found.append(Finding("perfect_fit", message))
    if sample.has_covariates:
        found.append(_partial_performance(results))
    found += [*_categories(sample, "residuals sum to zero"), *_leverage(sample)]
    worst_first = sorted((c for c in results._checks if c.fires), key=lambda c: -c.p_value)
    for check in {check.code: check for check in worst_first}.values():
        found.append(Finding(check.code, _explain(check, sample)))
    return tuple(found)


def _partial_performance(results: "AdjustmentResults") -> Finding:
    sample = results._sample
    if not sample.basis.spans_constant:
        advice = "Add an intercept, and sensitivity() can put bounds on this."
        return Finding("partial_performance", f"{_HIDDEN} {advice} {_USE_CASES}")
    breakdown = results._sensitivity.breakdown()[sample.current]
    fragile = sample.labels[(breakdown <= MODEST_CORRELATION) & sample.rankable]
    message = (
        f"{_HIDDEN} At a modest correlation of {MODEST_CORRELATION}, {len(fragile):,} of "
        f"{sample.rankable.sum():,} units could be on the other side of zero. sensitivity() gives "
        f"bounds for each unit. {_USE_CASES}"
    )
    return Finding("partial_performance", message, tuple(fragile.tolist()))


def _categories(sample: Sample, forced: str) -> Iterator[Finding]:
    terms = [term.label for term in sample.reduced.spec.terms if term.is_categorical]
    if terms and sample.has_covariates:
        weighted = "" if sample.weights is None else "weighted "
        past = " (past rows included)" if sample.past_rows else ""
        yield Finding(
            "category_centered",
            f"Within each category of {listing(terms)}, the {weighted}{forced}{past}. If a whole "
            "category performs well or badly, that cannot show. Compare units within a category, "
            "or drop the term if the units can influence it.",
        )


def _leverage(sample: Sample) -> Iterator[Finding]:
    leverage, labels = sample.basis.leverage[sample.current], sample.labels
    threshold = np.clip(3 * sample.basis.leverage.mean(), 0.2, 0.5 - 1e-9)
    high = np.flatnonzero((leverage > threshold) & sample.rankable)
    if len(high) and sample.has_covariates:
        high = high[np.argsort(-leverage[high], kind="stable")]
        named = [f"{listing([labels[i]])} ({np.sqrt(1 - leverage[i]):.2f})" for i in high]
        yield Finding(
            "high_leverage",
            f"Unusual covariates let {count(len(high), 'unit')} pull the benchmark towards "
            f"{'itself' if len(high) == 1 else 'themselves'} (leverage up to "
            f"{leverage[high[0]]:.2f}), and so look more average than is true. The correlation of "
            f"residual and performance is only: {listing(named, 5)}. A simpler model, or past "
            "data, would help.",
            tuple(labels[high].tolist()),
        )
    if len(pinned := labels[~sample.rankable]):
        yield Finding(
            "unrankable",
            f"No rank is given to {count(len(pinned), 'unit')} ({listing(pinned)}). With leverage "
            "1, as for the only unit in a category, the residual is 0 whatever the unit does. "
            "Merge such a category with another, or add past data.",
            tuple(pinned.tolist()),
        )


def _explain(check: Check, sample: Sample) -> str:
    if check.code == "rank_uncertainty":
        return (
            f"Even in the best case, a rank is typically off by {check.statistic:.1f} places, "
            f"{check.effect:.0%} of the table. Report groups instead of ranks, or use fewer terms."
        )
    evidence = p_phrase(check.p_value)
    if check.code == "misspecified":
        return (
            f"The {check.name} explain {check.effect:.0%} of the residual variation ({evidence}), "
            "so a curve or a missing term is being counted as performance. Try log(), ns(x, 3), "
            "quadratic() or an interaction."
        )
    if check.code == "skewed":
        return (
            f"The residuals are skewed (skewness {check.effect:.1f}, {evidence}), as when most "
            "units are near a best possible level and a few fall far short, or when effects "
            f"multiply. Consider adjust_quantile or dea{'' if sample.log_base else ', or log()'}."
        )
    return (
        f"The residuals' {check.name} varies by about {check.effect:.0%} ({evidence}), so the "
        "noisier units crowd both ends of the table. Pass weights= (such as each unit's number of "
        "cases), and read the studentized residuals."
    )


def quantile_findings(sample: Sample, quantile: QuantileFit) -> tuple[Finding, ...]:
    found = [*sample.findings]
    if sample.has_covariates:
        crossing = int((quantile.fit.residuals == 0).sum())
        message = (
            f"{_HIDDEN} The frontier also passes through {count(crossing, 'unit')} by "
            f"construction, whatever their performance. {_USE_CASES}"
        )
        found.append(Finding("partial_performance", message))
    found += [
        *_categories(sample, "same share of units lies below the frontier"),
        *_leverage(sample),
    ]
    if not quantile.unique:
        message = (
            f"Other frontiers fit exactly as well at q = {quantile.q:g}, and would rank the units "
            f"differently. A slightly different q, such as {quantile.q * 0.999:.5g}, "
            "usually settles it."
        )
        found.append(Finding("not_unique", message))
    return tuple(found)


def dea_findings(labels: pd.Index, solution: Envelopment, width: int) -> Iterator[Finding]:
    efficient = solution.efficiency == 1
    yield Finding(
        "partial_performance",
        f"Efficiency is measured against the {count(int(efficient.sum()), 'unit')} on the "
        "frontier. Any shortfall that they share cannot show, and an error in their data moves "
        "every unit that has them as a peer. Check their figures first.",
        tuple(labels[efficient].tolist()),
    )
    if efficient.mean() > 1 / 3:
        alone = efficient & (np.bincount(solution.weights.indices, minlength=len(labels)) <= 1)
        yield Finding(
            "weak_frontier",
            f"{efficient.mean():.0%} of the units count as efficient, {alone.sum():,} of them "
            f"without being any other's peer. With {width} inputs and outputs, being unusual is "
            "enough for that. Use fewer of them, or constant returns.",
            tuple(labels[alone].tolist()),
        )
