"""The unit-level warnings."""

from collections.abc import Iterator

import numpy as np

from adjformula.added_terms.least_squares import misspecified_message
from adjformula.common.findings import Finding
from adjformula.common.weights import weights_meaning
from adjformula.common.wording import count, listing, p_phrase, percent
from adjformula.numerics.checks import Check
from adjformula.remedies import Call, Option, Options, Phrase, Text
from adjformula.unit_level.views.descriptions import Adjustment, Efficiencies, Quantile, Ranking

_HIDDEN = (
    "Performance that goes together with the covariates is counted as their effect and is missing "
    "from the residuals, so a unit's sign and rank may be wrong."
)
_USE_CASES = Text("With case-level data, ", Phrase("two_way", "two-way"), " avoids this.")


def adjustment_findings(fit: Adjustment) -> tuple[Finding, ...]:
    found = [*fit.data_findings]
    if fit.weight_summary and fit.weight_type is None:
        found += weights_meaning(fit.weight_summary, fit.weights, precise=fit.weights_look_precise)
    if fit.is_perfect:
        message = (
            "Every residual is zero, so all units tie. Check that no term restates the outcome."
        )
        found.append(Finding("perfect_fit", message))
    if fit.has_covariates:
        found.append(_partial_performance(fit))
    found += [*_categories(fit, "residuals sum to zero"), *_leverage(fit)]
    worst_first = sorted((c for c in fit.checks() if c.fires), key=lambda c: -c.p_value)
    for check in {check.code: check for check in worst_first}.values():
        found.append(Finding(check.code, _explain(check, fit)))
    return tuple(found)


def _partial_performance(fit: Adjustment) -> Finding:
    advice, rho = _USE_CASES, fit.asked.correlation
    errors = ", and allowing for luck (95%)" if fit.estimates else ""
    luck = "" if fit.estimates else ", before any allowance for luck"
    if fit.estimates and fit.se is None:
        advice = Text("The effects themselves are free of this: read the two side by side.")
    if not fit.has_constant:
        remedy = Text(
            "Add an intercept, and ", Phrase("sensitivity()", "--rho"), " can put bounds on this. "
        )
        return Finding.of("partial_performance", f"{_HIDDEN} ", remedy, advice)
    ranked = fit.bounds(rho, 0.05).dropna(subset="rank")
    fragile = ranked.index[ranked["breakdown"] <= rho]
    return Finding.of(
        "partial_performance",
        f"{_HIDDEN} At a {'modest ' * (fit.asked.rho is None)}correlation of {rho:g}{errors}, "
        f"{len(fragile):,} of {len(ranked):,} units could be on the other side of zero{luck}. ",
        Phrase("sensitivity()", f"--rho {rho:g}"),
        " gives bounds for each unit. ",
        advice,
        units=fragile.tolist(),
    )


def _categories(fit: Ranking, forced: str) -> Iterator[Finding]:
    if (terms := fit.categorical_terms) and fit.has_covariates:
        weighted = "" if fit.weights is None else "weighted "
        past = " (past rows included)" if fit.past_rows else ""
        yield Finding(
            "category_centered",
            f"Within each category of {listing(terms)}, the {weighted}{forced}{past}. If a whole "
            "category performs well or badly, that cannot show. Compare units within a category, "
            "or drop the term if the units can influence it.",
        )


def _leverage(fit: Ranking) -> Iterator[Finding]:
    leverage, labels = fit.table["leverage"].to_numpy(), fit.table.index
    threshold = np.clip(3 * fit.mean_leverage, 0.2, 0.5 - 1e-9)
    high = np.flatnonzero((leverage > threshold) & (leverage < 1))
    if len(high) and fit.has_covariates:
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
    if len(pinned := labels[leverage == 1]):
        yield Finding(
            "unrankable",
            f"No rank is given to {count(len(pinned), 'unit')} ({listing(pinned)}). With leverage "
            "1, as for the only unit in a category, the residual is 0 whatever the unit does. "
            "Merge such a category with another, or add past data.",
            tuple(pinned.tolist()),
        )


def _explain(check: Check, fit: Adjustment) -> str:
    if check.code == "rank_uncertainty":
        remedy = ": the outcomes are estimates" if fit.estimates else ", or use fewer terms"
        return (
            f"Even in the best case, a rank is typically off by {check.statistic:.1f} places, "
            f"{check.effect:.0%} of the table. Report groups instead of ranks{remedy}."
        )
    evidence = p_phrase(check.p_value)
    if check.code == "misspecified":
        return misspecified_message(check, fit.formula, fit.lacking_terms())
    if check.code == "skewed":
        return Text(
            f"The residuals are skewed (skewness {check.effect:.1f}, {evidence}), as when most "
            "units are near a best possible level and a few fall far short, or when effects "
            "multiply. Consider ",
            Call("adjust_quantile"),
            " or ",
            Call("dea"),
            "." if "ratio" in fit.table else ", or log().",
        )
    advice = Text(
        "Pass ",
        Options(weights=..., weight_type="precision"),
        " (such as each unit's number of cases), and read the studentized residuals.",
    )
    if fit.weight_type in ("frequency", "sampling"):
        advice = Text("Try log() of the outcome, or compare units of one kind.")
    return Text(
        f"The residuals' {check.name} varies by about {check.effect:.0%} ({evidence}), so the "
        "noisier units crowd both ends of the table. ",
        advice,
    )


def quantile_findings(fit: Quantile) -> tuple[Finding, ...]:
    found = [*fit.data_findings]
    if fit.has_covariates:
        crossing = int(fit.table["on_frontier"].sum())
        message = (
            f"{_HIDDEN} The frontier also passes through {count(crossing, 'unit')} by "
            f"construction, whatever their performance. "
        )
        found.append(Finding.of("partial_performance", message, _USE_CASES))
    found += [
        *_categories(fit, "same share of units lies below the frontier"),
        *_leverage(fit),
    ]
    if fit.q != 0.5 and (fit.q > 0.5) == (fit.better == "lower"):
        worst = min(fit.q, 1 - fit.q)
        found.append(
            Finding.of(
                "quantile_side",
                f"{fit.better.title()} is better, so the {fit.q:g} quantile marks off the worst "
                f"{percent(round(worst, 10))} of units, and is no frontier of best practice. "
                "For that, use ",
                Option("q", round(1 - fit.q, 10)),
                ".",
            )
        )
    if not fit.is_unique:
        message = (
            f"Other frontiers fit exactly as well at q = {fit.q:g}, and would rank the units "
            f"differently. A slightly different q, such as {fit.q * 0.999:.5g}, "
            "usually settles it."
        )
        found.append(Finding("not_unique", message))
    return tuple(found)


def dea_findings(fit: Efficiencies) -> Iterator[Finding]:
    labels, efficient = fit.table.index, fit.table["efficiency"].to_numpy() == 1
    width = fit.inputs.shape[1] + fit.outputs.shape[1]
    yield from fit.data_findings
    yield Finding(
        "partial_performance",
        f"Efficiency is measured against the {count(int(efficient.sum()), 'unit')} on the "
        "frontier. Any shortfall that they share cannot show, and an error in their data moves "
        "every unit that has them as a peer. Check their figures first.",
        tuple(labels[efficient].tolist()),
    )
    if efficient.mean() > 1 / 3:
        alone = efficient & (fit.times_peer.to_numpy() <= 1)
        yield Finding(
            "weak_frontier",
            f"{efficient.mean():.0%} of the units count as efficient, {alone.sum():,} of them "
            f"without being any other's peer. With {width} inputs and outputs, being unusual is "
            "enough for that. Use fewer of them, or constant returns.",
            tuple(labels[alone].tolist()),
        )
