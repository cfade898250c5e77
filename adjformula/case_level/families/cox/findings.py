"""The warnings about a fit to times to an event."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from adjformula.case_level.covariance.classical import SMALL_UNIT
from adjformula.case_level.families.cox.baseline import Baseline
from adjformula.case_level.families.cox.proportional import CODE, UNITS, Drifts
from adjformula.case_level.families.cox.response import MOST_STRATA
from adjformula.case_level.families.cox.slopes import SlopeFit
from adjformula.case_level.families.small_levels import small_levels
from adjformula.common.findings import Finding
from adjformula.common.labels import few_in_units, name_units
from adjformula.common.wording import listing, p_phrase
from adjformula.numerics.arrays import Bools
from adjformula.numerics.checks import Check
from adjformula.remedies import Call, Option, Part


def non_proportional(
    drifts: Drifts, labels: pd.Index, nameable: Bools, fired: dict[str, Check]
) -> Iterator[Finding]:
    fit = drifts.baseline.fit
    columns = [check for check in fired.values() if check.code == CODE and check.name != UNITS]
    parts: list[Part] = []
    units: list = []
    if columns:
        columns.sort(key=lambda check: -check.statistic)
        worst, names = columns[0], fit.problem.names[[check.column for check in columns]]
        middle = np.median(fit.clock.times[fit.clock.stop[fit.block.outcome > 0]])
        way = "rises" if worst.effect > 0 else "falls"
        parts.append(
            f"The hazards are not proportional in {listing(names)}: over the follow-up, the hazard "
            f"ratio for a standard deviation of {names[0]} {way} about "
            f"{np.exp(abs(worst.effect)):.2g}-fold ({p_phrase(worst.p_value)}). One slope is then "
            "an average, and units with unusual cases or follow-up are adjusted wrongly. Split "
            f"each case's time into periods (half the events come by {middle:.3g}), use "
            "Surv(start, stop, status), and give that term a slope in each period."
        )
    if check := fired.get(UNITS):
        named, units = name_units(labels, drifts.drifting_units & nameable)
        parts += [
            f"{' ' * bool(parts)}The units' hazards are not proportional: over the follow-up, a "
            f"unit's ratio to the average typically changes {np.exp(check.effect):.2g}-fold "
            f"({p_phrase(check.p_value)}){f', most clearly in {named}' * bool(units)}. Observed "
            "over expected is then an average over each unit's own follow-up. Compare the units at "
            "the times that matter with ",
            Call("survival_at", "t"),
            ", which does not assume it.",
        ]
    if parts:
        yield Finding.of(CODE, *parts, units=units)


def overdispersed(check: Check) -> Finding:
    return Finding.of(
        check.code,
        f"The martingale residuals vary {check.effect:.2f} times as much as the Cox model allows "
        f"({p_phrase(check.p_value)}), as when some cases far outlive their predicted risk. So "
        "the intervals are too narrow and too many units are flagged. Use ",
        Option("cov_type", "auto"),
        ", which allows for it.",
        voids=True,
    )


def many_levels(fit: SlopeFit) -> Iterator[Finding]:
    """With L parameters for n cases, a unit's squared z statistic is about 1 + 2 L / (n - L) times
    too large. That is this project's own rule, from simulations with 5 to 12 cases a level."""
    block, parameters = fit.block, len(fit.point.slopes)
    cases = block.weighted(fit.can_fail / (1 if block.sampling is None else block.sampling)).sum()
    remedy = f"strata() for that factor, which takes no parameters (up to {MOST_STRATA} levels)"
    inflation = 2 * parameters / max(cases - parameters, 1)
    yield from small_levels(fit.problem, inflation, f"{remedy}, or merge levels")


def separate_eras(baseline: Baseline, labels: pd.Index, nameable: Bools) -> Iterator[Finding]:
    eras, is_seen = baseline.eras, baseline.expected > 0
    sizes = np.bincount(eras, is_seen)
    if np.count_nonzero(sizes) < 2:
        return
    named, units = name_units(labels, (eras != sizes.argmax()) & is_seen & nameable)
    yield Finding.of(
        "disconnected",
        f"The units fall into {np.count_nonzero(sizes):,} groups that are never at risk at the "
        f"same time{f' ({named} lie outside the largest)' * bool(units)}. A difference between "
        "those groups cannot be told from a change of the baseline hazard, so each ratio is to "
        "its own group's average, and comparisons across groups do not hold. Measure time from "
        "an origin that all cases share, such as the day of admission, "
        f"{'use strata that the units share, ' * baseline.fit.has_strata}or fit each group alone.",
        units=units,
        voids=bool(np.count_nonzero(sizes > 1) > 1),
    )


def scarce_units(baseline: Baseline, labels: pd.Index, nameable: Bools) -> Iterator[Finding]:
    problem = baseline.fit.problem
    census = problem.census
    if (without := (census.outcomes == 0) & (baseline.expected > 0) & nameable).any():
        named, units = name_units(labels, without)
        yield Finding.of(
            "boundary_units",
            f"Nobody had the event in {named}. Their ratios are 0 and take the extreme ranks, "
            "often by chance. Judge them by their one-sided intervals, or use ",
            Call("shrink"),
            ".",
            units=units,
        )
    if (unseen := (baseline.expected == 0) & nameable).any():
        named, units = name_units(labels, unseen)
        message = (
            f"Nobody in {named} was at risk at the time of any event, so no events are expected "
            "there, and the data say nothing about them."
        )
        yield Finding("unrankable", message, tuple(units))
    if (small := (census.clusters <= SMALL_UNIT) & nameable).any():
        code, piece, basis = "small_units", "case", "the distribution of the count, and are wide"
        if problem.settings.is_clustered:
            code, piece, basis = "few_clusters", "cluster", "how the other units' clusters vary"
        elif (times := baseline.fit.block.times) is not None and np.isfinite(times[:, 0]).any():
            piece = "row"
        few, units = few_in_units(labels, small, census.clusters, piece)
        yield Finding(code, f"{few}. Such intervals come from {basis}.", tuple(units))
