"""Every kind of plot of a case-level fit: when it is offered, and when the report shows it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.cases.on_dask import Absent
from adjformula.case_level.views import drawings, funnels, further, risk_model, sensitivity
from adjformula.results import PlotKind

Condition = Callable[[Analysis], Any]


def _has_verdict(fit: Analysis) -> bool:
    return not fit.voiding


def _can_explain(fit: Analysis) -> bool:
    """A fit on Dask is pickled without its cases, and the steps take a pass over them."""
    return bool(fit.setup.covariates) and not isinstance(fit.study.table, Absent)


@dataclass(frozen=True)
class _Kind:
    """`draw(fit, ax, **options)` returns the Axes. A kind with a `caption`, which a reader who is
    no analyst must follow, goes into the report where it is `offered` and `reported`. It is drawn
    there by `for_board`, if `draw` would show the formula's calls."""

    draw: Callable[..., Any]
    caption: str = ""
    offered: Condition = lambda fit: True
    reported: Condition = _has_verdict
    for_board: Callable[..., Any] | None = None


_KINDS = {
    "caterpillar": _Kind(
        drawings.caterpillar,
        "Each unit's adjusted outcome. The thick bar is the range that chance leaves open for one "
        "unit on its own. The thin bar allows for the number of units compared, and it decides "
        "the verdict: a unit gets a triangle only if its thin bar misses the dashed line.",
    ),
    "funnel": _Kind(
        funnels.funnel,
        "Units with less data scatter more. If all units were alike, about 1 in 20 would fall "
        "outside the dashed lines and 1 in 500 outside the solid ones. Shaded bands, if any, "
        "widen these limits by the ordinary variation between units.",
        reported=lambda fit: (
            _has_verdict(fit) and (fit.study.request.is_scored or not further.shows_outliers(fit))
        ),
    ),
    "rank_intervals": _Kind(
        drawings.rank_intervals,
        "The ranks that each unit could really have. A long bar means little is known.",
    ),
    "ranks": _Kind(
        drawings.ranks,
        "Ranks before and after adjusting for the cases that each unit had.",
        reported=lambda fit: True,
    ),
    "leverage": _Kind(drawings.leverage, offered=lambda fit: "leverage" in fit.family.plots),
    "qq": _Kind(drawings.qq, offered=lambda fit: "qq" in fit.family.plots),
    "outliers": _Kind(
        funnels.outliers,
        "Who is unusual, not merely different. About 1 ordinary unit in 20 falls outside the "
        "dashed lines, and 1 in 500 outside the solid ones.",
        offered=lambda fit: np.bincount(fit.units.sets[fit.units.shown]).max() > 2,
        reported=lambda fit: _has_verdict(fit) and further.shows_outliers(fit),
    ),
    "changes": _Kind(
        drawings.changes,
        "Each change, with the range that chance leaves open for all of them at once.",
        offered=lambda fit: fit.units.are_combinations,
        reported=lambda fit: _has_verdict(fit) and further.shows_changes(fit),
    ),
    "calibration": _Kind(
        drawings.calibration,
        "The cases in up to ten groups, from low to high predicted risk. Points near the diagonal "
        "mean that the risks used for the adjustment match what happened.",
        offered=lambda fit: fit.family.has_calibration,
        reported=lambda fit: True,
    ),
    "survival": _Kind(
        drawings.survival,
        "The share that would still be free of the event if each unit had the cases of all units. "
        "A curve ends where the unit's follow-up does. Curves of small units are mostly chance.",
        offered=lambda fit: fit.family.has_survival,
    ),
    "forest": _Kind(drawings.forest),
    "explain": _Kind(
        drawings.explain,
        "Why the adjusted figures differ from the raw ones. A bar to the right means that the "
        "unit's cases had lower expected outcomes on that count, so its figure is raised.",
        reported=_can_explain,
        for_board=partial(drawings.explain, plain=True),
    ),
    "sensitivity": _Kind(
        sensitivity.plot,
        sensitivity.CAPTION,
        offered=sensitivity.is_offered,
        reported=sensitivity.is_reported,
    ),
    "terms": _Kind(
        risk_model.terms,
        "How the outcome goes with each thing that is adjusted for. The solid line is what the "
        "model assumes, and the dots are what the cases show. Where they part, units with many "
        "such cases are judged unfairly.",
        offered=risk_model.has_covariates,
        reported=partial(risk_model.calls_for, "misspecified"),
    ),
    "residuals": _Kind(
        risk_model.residuals,
        "What the model leaves unexplained, from the cases with the lowest expected outcome to "
        "those with the highest. If the model is right, the dots scatter about the line.",
        reported=partial(risk_model.calls_for, "misspecified"),
    ),
    "overlap": _Kind(
        risk_model.overlap,
        "The kind of case that each unit has. A unit marked with a diamond has cases unlike the "
        "others', so its estimate rests on the model more than on a comparison of like with like.",
        offered=risk_model.has_covariates,
        reported=partial(risk_model.calls_for, "poor_overlap"),
    ),
}
_TWO_VALUES = (
    "The outcome is yes or no, so its residuals cannot be normal, and a normal quantile plot says "
    "nothing about the fit. With family='binomial', plot('calibration') does."
)
# The report shows these first, and then the others in the order above.
_LEADING = ("caterpillar", "survival", "outliers", "funnel", "changes")


# All others need a model that was fitted to these cases.
_AGAINST_A_STANDARD = frozenset(
    {"caterpillar", "funnel", "forest", "rank_intervals", "ranks", "changes", "calibration", "qq"}
    | {"sensitivity"}
)


def _offered(fit: Analysis) -> dict[str, _Kind]:
    names = _AGAINST_A_STANDARD if fit.study.request.is_scored else _KINDS
    return {name: kind for name, kind in _KINDS.items() if name in names and kind.offered(fit)}


def kinds(fit: Analysis) -> dict[str, PlotKind]:
    offered = _offered(fit)
    found = {name: PlotKind(kind.draw, kind.caption) for name, kind in offered.items()}
    if "qq" in found and not fit.model.problem.outcomes.not_binary:
        found["qq"] = replace(found["qq"], caveat=_TWO_VALUES)
    return found


def for_report(fit: Analysis) -> list[PlotKind]:
    """The first is the one picture of the answer. Without a verdict, none implies one."""
    offered = _offered(fit)
    ordered = (offered[name] for name in dict.fromkeys([*_LEADING, *_KINDS]) if name in offered)
    first, *others = (kind for kind in ordered if kind.caption)
    if fit.voiding:
        first = replace(first, caption="Each unit's adjusted outcome. The intervals do not hold.")
    shown = [first, *(kind for kind in others if kind.reported(fit))]
    return [PlotKind(kind.for_board or kind.draw, kind.caption) for kind in shown]
