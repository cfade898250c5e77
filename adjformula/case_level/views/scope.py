"""What was compared, in the client's words and without the formula's calls."""

from adjformula.case_level.analysis import Analysis
from adjformula.common.wording import count, listing
from adjformula.modelling.plain_terms import columns_of_terms, offset_columns


def outcome(fit: Analysis) -> str:
    """Returns the name of the outcome, without its logarithm if figures are given without it."""
    setup, words = fit.setup, fit.words
    if setup.response in words.labels and setup.outcome not in words.labels:
        return words.labels[setup.response]
    return "time to the event" if fit.family.has_survival else words.name(setup.outcome)


def measure(fit: Analysis) -> str:
    """Returns what a unit's figure is."""
    if fit.family.has_survival:
        return "observed / expected events"
    return f"rate of {fit.words.name(fit.setup.event)}" if fit.setup.event else outcome(fit)


def totals(fit: Analysis) -> str:
    """Returns what the observed and expected totals add up."""
    return "events" if fit.family.counts_events else "amounts"


def standard(fit: Analysis) -> str:
    """Returns what the units are compared with, unless a target is given."""
    return "standard" if fit.study.request.is_scored else "average"


def title(fit: Analysis) -> str:
    return f"Comparison of {outcome(fit)} by {_grouping(fit) or 'unit'}"


def _grouping(fit: Analysis) -> str:
    """Returns the columns that name the units, unless a noun does."""
    names = fit.units.labels.names
    if len(names) == 1 and (fit.words.noun or names[0] == "unit"):
        return ""
    return fit.words.names(names)


def scope(fit: Analysis) -> str:
    """Returns what is compared, what it is adjusted for, what the event is, and what is good."""
    setup, family, words = fit.setup, fit.family, fit.words
    what = outcome(fit)
    if setup.event:
        what = "the time to an event" if family.has_survival else "how often an event occurs"
    units = count(len(fit.units.labels), "unit") + (f" ({by})" if (by := _grouping(fit)) else "")
    chosen, number = "chosen " * (fit.study.subset is not None), round(fit.units.cases.sum())
    cases = count(number, f"{chosen}case")
    if setup.case_noun == "row":
        cases = f"{count(number, f'{chosen}period')} of follow-up"
    adjusted = f"adjusted for {words.names(setup.covariates)}"
    if not setup.covariates:
        adjusted = "with no adjustment for case mix"
    elif fit.study.request.is_scored:
        adjusted += " by a risk model from earlier cases, which sets the standard"
    if offsets := offset_columns(fit.study.spec):
        adjusted += f", and in proportion to {words.names(offsets)}" * family.has_expected_counts
        adjusted += f", and allowing for {words.names(offsets)}" * (not family.has_expected_counts)
    return f"This compares {what} between {units}, on {cases}, {adjusted}. {_direction(fit)}"


def _direction(fit: Analysis) -> str:
    setup, is_lower = fit.setup, fit.setup.better == "lower"
    if not setup.event:
        text = f"{setup.better.title()} is better"
    else:
        fewer = "fewer and later events are" if fit.family.has_survival else "fewer events are"
        event = fit.words.name(setup.event)
        text = f"The event is {event}, and {fewer if is_lower else 'more events are'} better"
    if any(found.code == "direction_assumed" and not found.accepted for found in fit.findings()):
        doubt = "such events are to be avoided" if setup.event else "less is really better"
        return f"{text}. That was only assumed: if {doubt}, every verdict and rank is reversed."
    return f"{text}."


def accepted(fit: Analysis) -> str:
    """Returns a sentence on the warnings that were accepted, or nothing."""
    headlines = dict.fromkeys(found.headline for found in fit.findings() if found.accepted)
    if not headlines:
        return ""
    reasons = listing(text[0].lower() + text[1:] for text in headlines)
    some = "a warning" if len(headlines) == 1 else "warnings"
    return f"The analyst has accepted {some} that may bear on this: {reasons}."


def term_columns(fit: Analysis) -> dict[str, tuple[str, ...]]:
    """Returns the data's columns behind each term and further factor."""
    factors = {f.term or f.name: tuple(map(str, f.columns)) for f in fit.study.factors}
    return columns_of_terms(fit.study.spec) | factors


def names(fit: Analysis) -> list[str]:
    """Returns the model's columns and terms, for which a client may have words."""
    study, terms = fit.study, term_columns(fit)
    found = [*map(str, study.used_columns), fit.setup.response, *terms, *study.columns.names]
    return list(
        dict.fromkeys([*found, *map(str, study.labels.names), *filter(None, [fit.setup.event])])
    )
