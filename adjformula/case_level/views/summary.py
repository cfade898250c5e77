"""What the summary and the report say about unit effects."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.views import answer, further, risk_model, scope, sensitivity
from adjformula.case_level.views.facts import facts
from adjformula.case_level.views.listing import Listing
from adjformula.case_level.views.page import Page
from adjformula.case_level.views.standing import VERDICTS, Standing
from adjformula.common.wording import percent
from adjformula.present import numbers
from adjformula.present.blocks import Content, Table

# Each yields its tables with a row for each unit, if it was asked for. A unit's own sheet shows
# that unit's row under the title and the note, so only a table's `lead` may name units.
_SECTIONS: tuple[Callable[[Page], Iterable[Table]], ...] = (
    further.changes,
    further.estimates,
    sensitivity.section,
)


def sections(page: Page) -> list[Table]:
    return [table for section in _SECTIONS for table in section(page)]


def content(fit: Analysis, max_units: int | None, alpha: float) -> Content:
    page = Page.of(fit, alpha, max_units)
    setup, standing = fit.setup, page.standing
    unusual = further.unusual(page)
    tables = [unusual and replace(unusual, lead=""), *sections(page)]  # the lead ends the opening
    scale = fit.family.scale_name or ("log" if setup.log_base else "")
    coefficients = numbers.coefficient_table(
        risk_model.single_coefficients(fit, alpha),
        alpha,
        "t" if fit.family.is_linear else "z",
        scale and f"On the {scale} scale.",
    )
    return Content(
        title=scope.title(fit),
        opening=[
            *answer.answer(fit, standing, alpha, unusual.lead if unusual else ""),
            *filter(None, [sensitivity.sentence(fit, standing)]),
        ],
        is_void=bool(fit.voiding),
        conclusion=further.unknown_order(fit),
        facts=dict(facts(fit)),
        details=[*coefficients, *risk_model.added_terms(fit), _cases(fit)],
        units=unit_table(page),
        further=[table for table in tables if table],
        findings=fit.findings(),
    )


def _cases(fit: Analysis) -> Table:
    quartiles = fit.quartiles()
    series = {fit.family.residual_name: quartiles["residual"]}
    if "leverage" in fit.family.plots:
        series["Leverage"] = quartiles["leverage"]
    return numbers.quartile_table(
        "Residuals and leverages" if len(series) > 1 else "Residuals", series
    )


def unit_table(page: Page) -> Table:
    fit, standing, listing, alpha = page.fit, page.standing, page.listing, page.alpha
    columns, meaning = _estimates(fit, standing, listing, alpha)
    ranks, level = numbers.whole(fit.units.ranks[listing.positions]), percent(1 - alpha)
    if fit.voiding:
        note = f"{meaning} The intervals do not hold, and the ranks may be chance."
        return listing.table("Units, best first", {**columns, "Rank": ranks}, [], note)
    verdict = f"Vs {standing.standard}"
    # Rank bounds cost a pass over all units each, so only those on show get theirs.
    bounds = zip(*fit.tables.rank_bounds(listing.positions, alpha, True), strict=True)
    columns |= {
        verdict: listing.flags,
        "Rank": ranks,
        "Could rank": [f"{best:,}-{worst:,}" for best, worst in bounds],
    }
    joint = f"the flags, and the ranges of ranks, hold for all units at once ({level})"
    if fit.questions.fdr:
        joint = (
            f"the ranges of ranks hold for all units at once ({level}); of the flags, at most "
            f"{percent(alpha)} are false on average"
        )
    order = "flagged" if set(listing.flags) & set(VERDICTS) else "best"
    note = f"{meaning} Each interval holds on its own; {joint}."
    return listing.table(f"Units, {order} first", columns, [verdict], note)


def _estimates(
    fit: Analysis, standing: Standing, listing: Listing, alpha: float
) -> tuple[dict[str, Sequence[str]], str]:
    """The columns of figures, and what they mean."""
    effects, scale = listing.rows(standing.effects), standing.scale
    raw, *cells = scale.cells(*(effects[n] for n in ("raw_mean", "estimate", "lower", "upper")))
    estimates = dict(zip(("Estimate", *further.bound_names(alpha)), cells, strict=True))
    case = f"a case drawn from {'its set' if fit.units.sets.any() else 'all units'}"
    if scale.log_base:
        ratios = numbers.fixed(scale.own(listing.rows(standing.comparison)["difference"]), 2)
        return {"Raw mean": raw, **estimates, "Ratio": ratios}, (
            f"Estimate: the unit's geometric mean {scale.outcome} on {case}; the raw mean is "
            f"geometric too. Ratio: the estimate over the {standing.standard}."
        )
    meaning = f"Estimate: the unit's expected outcome on {case}."
    if not fit.family.has_expected_counts:
        return {"Raw mean": raw, **estimates}, meaning
    events = fit.events
    observed, expected = events.observed[listing.positions], events.expected[listing.positions]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = {"O/E": numbers.fixed(observed / expected, 2)}
    counts = further.count_columns(observed, expected)
    totals = scope.totals(fit)
    usual = "a unit at the standard" if fit.study.request.is_scored else "an average unit"
    over = f"its observed {totals} over those that {usual} would have with its cases."
    if fit.family.has_survival:
        return {**counts, **estimates}, f"Estimate: for a unit, {over}"
    if scale.per is not None:
        meaning = f"Estimate: the unit's rate{scale.suffix} on the cases of all units."
    elif fit.setup.has_offset:
        meaning = f"Estimate: the unit's expected outcome on {case}, with that case's exposure."
        return {"Observed": counts["Observed"], **ratio, **estimates}, f"{meaning} O/E: {over}"
    return {"Raw mean": raw, **estimates, **ratio}, f"{meaning} O/E: {over}"
