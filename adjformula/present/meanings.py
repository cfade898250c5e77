"""What each finding means for a reader who is no analyst. Nothing here names a call or a column."""

from adjformula.common.findings import Finding
from adjformula.common.wording import listing

_TOO_SURE = "Unless that is allowed for, a unit can stand out by chance more often than is stated."
_NO_HARM = "That does not change the comparison."

MEANINGS = {
    "absorbed_term": "One of the factors is the same for all cases of a unit, so its influence "
    "cannot be told from the unit's own. The figures still include that influence.",
    "aliased_term": f"One of the factors only repeats what the others say. {_NO_HARM}",
    "approximate": "With this much data, some margins of error were worked out by a close "
    "approximation. That matters only for a unit on the very edge of a verdict.",
    "biased_slopes": "With so few cases in each unit, the allowance for case mix comes out too "
    "large. A unit with unusually hard cases looks too good, and one with easy cases too poor.",
    "binary_outcome": "It was analysed as if it were a measurement. The ranges are then "
    "unreliable for units with few events.",
    "boundary_levels": "The cases of those categories count in the rates, but they cannot help "
    "to tell one unit from another.",
    "boundary_units": "That puts them at an end of the ranking, often by luck alone. Go by the "
    "range and the verdict, not by the rank.",
    "category_centered": "Each unit is measured against others of its own category. If a whole "
    "category does well or badly, these figures cannot show it.",
    "dependent_cases": "Some cases belong together, as repeated results of one person do, so "
    f"there is less evidence than their number suggests. {_TOO_SURE}",
    "direction_assumed": "Nobody said whether the event is good or bad, so it was taken to be "
    "good. If it is one to avoid, such as a death, then every verdict and rank here is the wrong "
    "way around.",
    "disconnected": "The units fall into sets that have no kind of case in common. Compare a "
    "unit only with those of its own set.",
    "errors_not_stored": "The units' figures are estimates, but are treated here as exact. The "
    "ranks are less sure than they look.",
    "few_clusters": "Their cases come from very few people or groups, so little is known about "
    "them, however many cases they have.",
    "firth_ranks": "The correction for small numbers pulls hardest on small units, and has moved "
    "some to the other side of the average. Go by the verdict and the range, not by the rank.",
    "follow_up_cut": "Some cases were followed for longer than the standard reaches. What happened "
    "to them after that is left out of the comparison.",
    "formula_power": "A curve that the analyst may have meant to allow for was not allowed for.",
    "heavy_tailed": f"A single odd case can move the figure of a small unit far. {_TOO_SURE}",
    "heteroscedastic": f"Where outcomes vary more, a unit's figure is less sure. {_TOO_SURE}",
    "high_leverage": "Few others have circumstances like theirs, so they are largely compared "
    "with themselves. They look more average than they may be.",
    "intake_gradient": "Units with one kind of intake do better than those with another, even "
    "after the adjustment. They may really be better, or the adjustment may miss part of their "
    "advantage. These data cannot say which.",
    "many_flagged": "Large units differ for many ordinary reasons. Being better or worse than "
    "average is common here, so look at which units are unusual.",
    "misspecified": "The allowance for the units' circumstances does not follow the data closely "
    "enough. What it misses is counted as performance, so a unit can look better or worse only "
    "because of the circumstances that it works in.",
    "model_drift": "The standard was set on earlier cases, and the new cases as a whole turn out "
    "differently. A unit may differ from the standard because things have changed everywhere, "
    "and not through anything that it did.",
    "non_proportional": "The differences early in the follow-up are not those late in it. Each "
    "figure is an average over time, so look at the survival curves too.",
    "not_unique": "A different benchmark suits the data equally well, and would rank some units "
    "differently.",
    "overdispersed": f"The counts swing more than chance alone would make them. {_TOO_SURE}",
    "partial_performance": "The benchmark comes from the units themselves. If those in hard "
    "circumstances all tend to do worse than they could, or better, the benchmark moves with "
    "them. That part of performance is hidden, so a unit's place may be wrong.",
    "perfect_fit": "Nothing is left over to compare, which usually means that the data were set "
    "up wrongly. Do not use these figures before that is checked.",
    "poor_overlap": "Their figures say how they would do with kinds of cases that they seldom "
    "see. That rests more on the model than on what happened, so read them with care.",
    "quantile_side": "The units are measured against the poorest performers, not against best "
    "practice.",
    "rank_uncertainty": "A unit could easily stand many places higher or lower. Read the table "
    "in broad groups, and make nothing of small differences in rank.",
    "repeated_labels": "Rows with the same name are ranked as separate units.",
    "rough_bootstrap": "The method that gave the ranges needs larger units than these, so the "
    "ranges are too narrow.",
    "rows_dropped": "They lacked a value that the comparison needs. If such rows differ from the "
    "rest, and are more common in some units, the figures of those units may be off.",
    "shared_clusters": "The same person or group seems to occur in several units, and was "
    "counted as a different one in each.",
    "similar_labels": "Names that differ only in their spelling were counted as different. If "
    "they mean the same, its cases have been split between them.",
    "single_case_levels": "Such a case has nothing to be compared with, so it says nothing about "
    "its unit.",
    "skewed": "A few results lie far to one side of the rest, and they can carry a small unit's "
    f"figure with them. {_TOO_SURE}",
    "slopes_differ": "A unit that is good for one kind of case need not be good for another. "
    "Each figure here is an average over the kinds.",
    "small_levels": "With so few cases in each category, the differences between the units come "
    "out larger than they are.",
    "small_units": "Little can be known from so few, so their figures and ranks are mostly chance.",
    "time_in_covariate": "One of the factors that are allowed for seems to depend on how long a "
    "case lasted, which is the very thing that is compared. That can distort every unit's figure.",
    "total_as_unit": "One row seems to be the sum or the average of others. If so, it does not "
    "belong in the table, and it distorts the benchmark and the ranks of the real units.",
    "understated_slopes": "The influence of some factors is less well known than the analyst's "
    "table suggests. This warning is about those factors, and not about the verdicts on the units.",
    "unrankable": "The data hold nothing to compare them with. That says nothing about how well "
    "they do.",
    "weak_adjustment": "One of the factors hardly varies within a unit, so its influence is "
    "poorly known. An error in it would move many units' figures and ranks together.",
    "weak_frontier": "A unit can count as efficient only because no other is like it. That is no "
    "proof that it does well.",
    "weak_links": "Only a few of their cases are of a kind that other units see too, so their "
    "comparison with the rest is unsure.",
    "weights_meaning": "Some rows count for more than others, and it was not said why. If the "
    "guess about that is wrong, the ranges are too wide or too narrow.",
    "withheld_units": "They get no figure, verdict or rank, but their cases count in the average.",
}
# Their units are examples, or most of the table.
_OF_ALL_UNITS = frozenset({"partial_performance", "disconnected", "weak_adjustment"})


def meaning(finding: Finding) -> str:
    """Returns what the finding means for the reader. It names no unit."""
    text = MEANINGS.get(finding.code, "Ask the analyst how much that matters here.")
    if finding.voids:
        return f"{text} For this reason no verdict is given."
    if finding.accepted:
        return f"{text} The analyst has seen this warning and has accepted it."
    return text


def concerned(finding: Finding) -> tuple:
    """Returns the units that the finding is about, or none if it is about the whole comparison."""
    return () if finding.voids or finding.code in _OF_ALL_UNITS else finding.units


def with_units(finding: Finding) -> str:
    """Returns the meaning, and which units it concerns."""
    units = concerned(finding)
    return meaning(finding) + f" This concerns {listing(units)}." * bool(units)
