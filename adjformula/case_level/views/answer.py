"""The sentences that open the summary and the report."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.views import scope
from adjformula.case_level.views.scales import ratio_phrase, share_text
from adjformula.case_level.views.standing import VERDICTS, Standing, weight_of_evidence
from adjformula.common.findings import Finding
from adjformula.common.wording import count, label_text, listing, p_phrase, percent
from adjformula.errors import DataError
from adjformula.inference.between.spread import spread as true_spread
from adjformula.numerics.arrays import Floats
from adjformula.present import numbers
from adjformula.remedies import Call, Option, Options, Phrase, Text

_MOST_NAMED = 5


def answer(fit: Analysis, standing: Standing, alpha: float, last: str = "") -> list[str]:
    """Returns what was compared, whether the units differ, which of them do, and the `last`
    sentence or what is left open."""
    if fit.voiding:
        sentences = [_no_verdict(fit.voiding), _mending(fit, fit.voiding), scope.scope(fit)]
    else:
        sentences = [scope.scope(fit), _spread(fit, standing, alpha)]
        sentences += [_verdict(fit, standing, alpha), last or _rest(fit, standing, alpha)]
    return list(filter(None, [*sentences, scope.accepted(fit)]))


def reasons(findings: Sequence[Finding]) -> str:
    """Returns the findings' headlines as clauses of one sentence."""
    clauses = dict.fromkeys(f.headline[0].lower() + f.headline[1:] for f in findings)
    return ", and ".join(clauses)


def _no_verdict(findings: Sequence[Finding]) -> str:
    return (
        f"These intervals do not hold, so no verdict on any unit is given: {reasons(findings)}. "
        "Do not use the flags or the ranges of ranks in any table of this fit either."
    )


def _mending(fit: Analysis, findings: Sequence[Finding]) -> str:
    """Returns the first remedy of each finding, with the options as one call."""
    remedies = [finding.remedies[0] for finding in findings if finding.remedies]
    values: dict[str, Any] = {}
    for remedy in remedies:
        options = remedy.options if isinstance(remedy, Options) else [remedy]
        values |= {option.name: option.value for option in options if isinstance(option, Option)}
    steps = [
        Text("use ", remedy)
        for remedy in dict.fromkeys(r for r in remedies if isinstance(r, Call | Phrase))
    ]
    if values:
        if not fit.model.method.reason:  # only intervals that the data chose have one
            values["cov_type"] = "auto"
        first = {name: values[name] for name in ("family", "cov_type") if name in values}
        no_bootstrap = Text(", and no ", Phrase("bootstrap", "--bootstrap"))
        rest = no_bootstrap if fit.model.method.reps else ""
        steps.insert(0, Text("fit again with ", Options(**first | values), rest))
    if not steps:
        return ""
    return Text("To mend this, ", steps[0], *(", and " + step for step in steps[1:]), ".")


def _spread(fit: Analysis, standing: Standing, alpha: float) -> str:
    try:
        spread = true_spread(fit.tables, alpha)
    except DataError:  # too few units can be compared
        return ""
    scale = standing.scale
    sizes = np.array([spread[name] for name in ("sd", "sd_lower", "sd_upper")])
    sd, lower, upper = numbers.scaled(sizes, sizes[0] if sizes[0] > sizes[2] / 100 else sizes[2], 2)
    interval, logs = f"{percent(1 - alpha)} interval {lower} to {upper}", scale.log_base or np.e
    if fit.family.is_linear and not scale.log_base:
        size = f"{sd} ({interval})"
    elif 0 < (natural := sizes[0] * abs(np.log(logs))) < 10:
        ratio = np.exp(natural)
        gap = share_text(ratio - 1) if ratio < 2 else f"a factor of {numbers.number(ratio, 2)}"
        what = scale.outcome if fit.family.is_linear else f"the {fit.family.ratio_of}"
        size = f"about {gap} in {what} ({sd} on the log scale, {interval})"
    else:
        size = f"{sd} on the log scale ({interval})"
    p_value = p_phrase(spread["p_value"])
    if not spread["p_value"] < alpha:
        return (
            f"Taken together, the units differ no more than chance can explain ({p_value}), so "
            f"there may be nothing to rank: their true standard deviation is {size}."
        )
    return (
        f"The units really differ ({p_value}): their true standard deviation is {size}, and "
        f"{share_text(spread['reliability'])} of the variation in a typical estimate is real, not "
        "chance."
    )


def _verdict(fit: Analysis, standing: Standing, alpha: float) -> str:
    comparison, scale = standing.comparison, standing.scale
    ratios = scale.own(comparison["difference"])

    def with_ratio(position: int) -> str:
        return f"{scale.outcome} {ratio_phrase(ratios[position])}"

    clauses = flagged_clauses(
        comparison["flag"],
        weight_of_evidence(comparison),
        lambda side, one: f"{'is' if one else 'are'} clearly {side}",
        with_ratio if scale.log_base else None,
    )
    units = count(int((comparison["flag"] != "").sum()), "unit")
    verdict = clauses or "none is clearly better or worse"
    return f"Of {units}, against {standard(fit, standing)}, {verdict}, at {level(fit, alpha)}."


def level(fit: Analysis, alpha: float) -> str:
    text = f"{percent(1 - alpha)} confidence"
    if fit.questions.fdr:
        text = f"a false discovery rate of {percent(alpha)}"
    if fit.family.counts_events and fit.setup.better == "higher":  # seldom meant for deaths
        text += " and counting more events as better"
    return text


def standard(fit: Analysis, standing: Standing) -> str:
    scale, target, average = standing.scale, fit.questions.target, standing.averages[0]
    if target is not None:
        own = f" on the log scale ({scale.outcome} = {scale.text(target)})"
        return f"the target of {target:,.10g}{own if scale.log_base else scale.suffix}"
    if fit.units.sets.any():
        return "the average of each one's own set"
    if scale.log_base:
        return (
            f"the {standing.standard} {scale.outcome} of {scale.text(average)} (a geometric mean)"
        )
    if fit.family.has_survival or (
        fit.family.has_expected_counts and fit.setup.has_offset and scale.per is None
    ):
        return f"the {standing.standard} for their own cases"
    if fit.family.has_trials and scale.per is None:
        return f"the {standing.standard} of {scale.text(average)} ({share_text(average)})"
    return f"the {standing.standard} of {scale.text(average)}"


def flagged_clauses(
    flags: pd.Series,
    weight: Floats,
    verb: Callable[[str, bool], str],
    remark: Callable[[int], str] | None = None,
) -> str:
    """'2 are better (a and b) and 1 is worse (c)', the weightiest first; empty if none is."""
    clauses, most = [], 3 if remark else _MOST_NAMED
    for side in VERDICTS:
        if len(chosen := np.flatnonzero(flags == side)):
            chosen = chosen[np.argsort(-weight[chosen], kind="stable")]
            names = listing(flags.index[chosen], most)
            if remark:
                named = [f"{label_text(flags.index[i])}: {remark(i)}" for i in chosen[:most]]
                more = [f"and {len(chosen) - most:,} more"] * (len(chosen) > most)
                names = "; ".join(named + more)
            clauses.append(f"{len(chosen):,} {verb(side, len(chosen) == 1)} ({names})")
    return " and ".join(clauses)


def _rest(fit: Analysis, standing: Standing, alpha: float) -> str:
    units, flags, clauses = fit.units, standing.comparison["flag"], []
    if (unclear := (flags == "unclear").sum()) and flags.isin(VERDICTS).any():
        number = "one" if unclear == 1 else f"{unclear:,}"
        clauses.append(f"the other {number} cannot be told from the {standing.standard}")
    if units.sets.any():
        sets = int(units.sets.max()) + 1
        clauses.append(f"the units form {sets:,} sets, which cannot be compared with each other")
    elif len(ranked := np.flatnonzero(units.shown)) > 2:
        middle = ranked[np.argsort(units.ranks[ranked], kind="stable")[[len(ranked) // 2]]]
        best, worst = (int(end[0]) for end in fit.tables.rank_bounds(middle, alpha, True))
        if best < worst:
            clauses.append(f"a unit in the middle could rank anywhere from {best:,} to {worst:,}")
    if withheld := int((~units.shown).sum()):
        verb = "is" if withheld == 1 else "are"
        clauses.append(f"{count(withheld, 'further unit')} {verb} too small to be shown")
    text = ", and ".join(filter(None, [", ".join(clauses[:-1]), *clauses[-1:]]))
    return text and f"{text[0].upper()}{text[1:]}."
