"""Whether the cases vary as their family says, which its classical intervals take on trust."""

from collections.abc import Iterator

import numpy as np
import scipy

from adjformula.case_level.checks.harm import TOLERABLE, harm_of_shape, harm_of_spread
from adjformula.case_level.families.glm.quadratic_errors import QuadraticFit
from adjformula.case_level.families.glm.score_moments import ScoreMoments
from adjformula.case_level.families.glm.upper_tail import tail_excess
from adjformula.common.findings import Finding
from adjformula.common.wording import p_phrase
from adjformula.numerics.arrays import Bools
from adjformula.numerics.checks import FALSE_ALARM_RATE, Check
from adjformula.remedies import Option

_LEVEL = FALSE_ALARM_RATE / 3
# The variance and the means are fitted to the same tail, so this gives under 1% of false alarms.
_TAIL_LEVEL = 0.05
_VARIANCE, _SKEWNESS, _SPREAD = "variance beyond theta", "excess skewness", "dispersion by unit"
_TAIL = "upper tail"


def checks(fit: QuadraticFit) -> list[Check]:
    moments, settings = fit.moments, fit.problem.settings
    if fit.is_perfect or not moments.sizes.sum() > 0:
        return []
    found = [_skewness(moments)]
    if not (settings.is_clustered or settings.is_sampled):
        found += [_variance(moments)] * fit.is_count + _spread(moments) + [_tail(fit)]
    return found


def _variance(moments: ScoreMoments) -> Check:
    """The likeliest theta follows the many small counts, and can miss the few large ones."""
    z = (moments.squares - moments.expected_squares).sum() / moments.square_variances.sum() ** 0.5
    tail = scipy.special.ndtr(-z)
    return Check(_VARIANCE, "overdispersed", z, tail, max(moments.dispersion, 0), 1.1, _LEVEL)


def _skewness(moments: ScoreMoments) -> Check:
    """The effect is the scores' skewness less the family's."""
    excess = moments.cubes.sum() / max(moments.dispersion, 1e-9) ** 1.5
    excess -= moments.expected_cubes.sum()
    z = excess / moments.cube_variances.sum() ** 0.5
    tail = 2 * scipy.special.ndtr(-abs(z))
    return Check(_SKEWNESS, "skewed", z, tail, excess / moments.sizes.sum(), 0.4, 3 * _LEVEL)


def _tail(fit: QuadraticFit) -> Check:
    excess, p_value = tail_excess(fit)
    return Check(_TAIL, "skewed", excess, p_value, excess, 1.5, _TAIL_LEVEL)


def _spread(moments: ScoreMoments) -> list[Check]:
    """Each unit's variance over the family's is near normal after Wilson and Hilferty's cube root.
    The effect is the coefficient of variation of the units' spreads."""
    expected = moments.expected_squares
    # Heavy tails must not pass for unequal spreads.
    tails = 1 + moments.excess_scatter / moments.square_variances.sum()
    noise = tails * moments.square_variances / np.maximum(expected, 1e-150) ** 2
    usable = (expected > 0) & (noise > 0) & (noise < 1)
    if (df := int(usable.sum()) - 1) < 1:
        return []
    noise = noise[usable] / 9
    roots = np.cbrt(moments.squares[usable] / expected[usable]) / (1 - noise)
    centre = max(np.average(roots, weights=1 / noise), 1e-100)
    statistic = np.sum((roots / centre - 1) ** 2 / noise)
    effect = 1.5 * np.sqrt(max(statistic - df, 0) / np.sum(1 / noise))
    tail = scipy.special.chdtrc(df, statistic)
    return [Check(_SPREAD, "heteroscedastic", statistic, tail, effect, 0.1, _LEVEL)]


def findings(fit: QuadraticFit, fired: dict[str, Check], nameable: Bools) -> Iterator[Finding]:
    """One finding at most, since they have one remedy."""
    allows, family = fit.covariance.method.allows, f"the {fit.family.title} distribution"
    sizes, found = fit.problem.census.clusters[nameable], []
    if check := fired.get(_VARIANCE):
        found += [
            (check, True, f"The counts vary {check.effect:.1f} times as much as theta allows")
        ]
    if check := fired.get(_SKEWNESS) or fired.get(_TAIL):
        skewness = _skewness(fit.moments).effect
        side = "more" if skewness > 0 else "less"
        words = f"The outcomes are {side} skewed than {family}, by {abs(skewness):.1f}"
        if check.name == _TAIL:
            words = f"The outcomes have a longer upper tail than {family}"
        kurtosis = fit.moments.excess_scatter / fit.moments.weights.sum()
        # A sample shows only part of a long tail, so its excess counts double.
        found += [(check, harm_of_shape(sizes, 2 * skewness, kurtosis, False) > TOLERABLE, words)]
    if check := fired.get(_SPREAD):
        words = (
            f"The spread of outcomes differs from unit to unit by about {check.effect:.0%}, "
            f"beyond what {family} gives"
        )
        found += [(check, harm_of_spread(sizes, check.effect) > TOLERABLE, words)]
    if found := [item for item in found if item[0].code not in allows]:
        check, fails, words = max(found, key=lambda item: item[1])
        yield Finding.of(
            check.code,
            f"{words} ({p_phrase(check.p_value)})",
            ", so these intervals miss too often. Use "
            if fails
            else ". That is too little to spoil the flags. To allow for it anyway, use ",
            Option("cov_type", "auto"),
            ".",
            voids=fails,
        )
