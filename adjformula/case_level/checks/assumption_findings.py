"""Warnings from the diagnostics, where the method in use does not allow for what they found."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from adjformula.case_level.checks.harm import TOLERABLE, harm_of_shape, harm_of_spread
from adjformula.case_level.covariance.protocol import Method
from adjformula.common.findings import Finding
from adjformula.common.wording import p_phrase
from adjformula.formula.syntax.lexicon import outer_call
from adjformula.numerics.arrays import Floats
from adjformula.numerics.checks import Check
from adjformula.remedies import Call, Option, Part

AUTO = Option("cov_type", "auto")
_LARGE_ENOUGH = ". The units are large enough for the flags to hold. To allow for it anyway, use "


@dataclass(frozen=True)
class Evidence:
    """checks: all of them, by name.
    sizes:  the cases, or clusters, of each unit that is shown.
    mix:    the largest share of a covariate's variance that lies between units.
    """

    response: str
    columns: tuple[str, ...]
    method: Method
    checks: Mapping[str, Check]
    is_linear: bool
    is_binary: bool
    is_positive: bool
    sizes: Floats
    mix: float

    @property
    def fired(self) -> dict[str, Check]:
        return {name: check for name, check in self.checks.items() if check.fires}

    @property
    def fewest(self) -> int:
        return int(self.sizes.min())

    def effect(self, name: str) -> float:
        return self.checks[name].effect if name in self.checks else 0.0


def assumption_findings(evidence: Evidence) -> Iterator[Finding]:
    if not evidence.is_binary:
        yield from _shape(evidence)
        yield from _spread(evidence)
    method = evidence.method
    if method.multipliers in ("mammen", "normal") and evidence.fewest < 100:
        yield Finding.of(
            "rough_bootstrap",
            f"With {method.multipliers} multipliers, simultaneous bounds are too narrow unless all "
            f"units are large (the smallest has {evidence.fewest:,} cases or clusters). Use ",
            Call("wild_bootstrap", Option("multipliers", "rademacher")),
            ".",
            voids=True,
        )


def slope_findings(evidence: Evidence) -> Iterator[Finding]:
    if check := evidence.fired.get("slopes by unit"):
        term = re.sub(r"\[[^\]]*\]", "", evidence.columns[check.column or 0])
        call = outer_call(term)
        yield Finding.of(
            "slopes_differ",
            f"{term} acts differently from unit to unit (that "
            f"explains {check.effect:.1%} of the residual variance, {p_phrase(check.p_value)}), "
            "so which unit is best may depend on the kind of case. To see how, split the cases "
            f"by {call[1][0] if call else term}, and compare the units in each part with ",
            Option("subset"),
            ".",
        )


def _shape(evidence: Evidence) -> Iterator[Finding]:
    skew, tails = evidence.fired.get("skewness"), evidence.fired.get("excess kurtosis")
    allows, moments = evidence.method.allows, map(evidence.effect, ("skewness", "excess kurtosis"))
    skewness, kurtosis = moments
    fails = (
        harm_of_shape(evidence.sizes, skewness, kurtosis, "heteroscedastic" in allows) > TOLERABLE
    )
    if skew and "skewed" not in allows:
        others: list[Part] = [" or ", Call("residual_bootstrap")] * evidence.is_linear
        if evidence.is_linear and evidence.is_positive and skew.effect > 0:
            others.append(f", or model log({evidence.response})")
        beyond = "within units" if evidence.is_linear else "more than such counts have"
        yield Finding.of(
            "skewed",
            f"The residuals are {'slightly ' * bool(abs(skew.effect) < 0.5)}skewed (skewness "
            f"{skew.effect:.1f} {beyond}, "
            f"{p_phrase(skew.p_value)})",
            ", so these intervals miss too often, above all for small units. Use "
            if fails
            else _LARGE_ENOUGH,
            AUTO,
            *others,
            ".",
            voids=fails,
        )
    elif tails and "heavy_tailed" not in allows:
        yield Finding.of(
            "heavy_tailed",
            f"Extreme residuals are more common than for normal errors (excess kurtosis "
            f"{tails.effect:.1f}, {p_phrase(tails.p_value)})",
            ", so one odd case can get a small unit flagged. Use " if fails else _LARGE_ENOUGH,
            AUTO,
            ".",
            voids=fails,
        )


def _spread(evidence: Evidence) -> Iterator[Finding]:
    by_unit, by_covariates = (evidence.fired.get(f"spread by {x}") for x in ("unit", "covariates"))
    if "heteroscedastic" not in evidence.method.allows and (check := by_unit or by_covariates):
        symmetric = "skewness" not in evidence.fired
        where = "from unit to unit" if by_unit else "with the covariates"
        # A spread that hangs on the covariates differs between units only as far as they do.
        through_mix = evidence.effect("spread by covariates") * evidence.mix**0.5
        variation = max(evidence.effect("spread by unit"), through_mix)
        fails = bool(by_unit) or harm_of_spread(evidence.sizes, variation) > TOLERABLE
        yield Finding.of(
            "heteroscedastic",
            f"The spread of outcomes differs {where}, by about {check.effect:.0%} "
            f"({p_phrase(check.p_value)}). ",
            "These intervals assume one spread, so some are too narrow. Use "
            if fails
            else "The units have much the same mix of cases, so the flags hold, but the "
            "coefficients' intervals may not. Use ",
            AUTO,
            *(" or ", Call("wild_bootstrap")) * symmetric,
            ".",
            voids=fails,
        )
    elif by_covariates and evidence.method.name == "residual bootstrap":
        yield Finding.of(
            "heteroscedastic",
            f"Within units, the spread of outcomes changes with the covariates, by about "
            f"{by_covariates.effect:.0%} ({p_phrase(by_covariates.p_value)}), while this bootstrap "
            "assumes one shape of errors. Check the result against ",
            AUTO,
            ".",
        )
