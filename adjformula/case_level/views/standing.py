"""Where each unit stands against the standard that was asked for, for text and plots alike."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.views import scope
from adjformula.case_level.views.scales import Scale
from adjformula.numerics.arrays import Floats, Ints

VERDICTS = ("better", "worse")


@dataclass(frozen=True)
class Standing:
    """`effects` and `comparison` have a row for every unit. `averages` are on their scale."""

    effects: pd.DataFrame
    comparison: pd.DataFrame
    scale: Scale
    averages: Floats
    standard: str

    @classmethod
    def of(cls, fit: Analysis, alpha: float, simultaneous: bool = False) -> "Standing":
        asked = fit.questions
        effects = _effects(fit, alpha, simultaneous, asked.per)
        comparison = compared(fit, alpha, asked.target, asked.per, asked.fdr)
        scale = Scale.of(fit, effects)
        standard = scope.standard(fit) if asked.target is None else "target"
        return cls(effects, comparison, scale, fit.units.averages * scale.factor, standard)


def _effects(fit: Analysis, alpha: float, simultaneous: bool, per: float | None) -> pd.DataFrame:
    key = "shown effects", alpha, simultaneous, repr(per)
    return fit.remembered(key, lambda: fit.tables.effects(alpha, simultaneous, per=per))


def compared(
    fit: Analysis, alpha: float, target: float | None, per: float | None, fdr: bool
) -> pd.DataFrame:
    """Returns the `judged` comparison, which the text and every drawing of a report share."""
    return fit.remembered(
        ("shown comparison", alpha, repr((target, per, fdr))),
        lambda: judged(fit, fit.tables.compare(alpha=alpha, target=target, per=per, fdr=fdr)),
    )


def judged(fit: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    """With a `flag` that is empty where there is none, and everywhere if the intervals fail."""
    return table.assign(flag="" if fit.voiding else table["flag"].astype(object).fillna(""))


def weight_of_evidence(comparison: pd.DataFrame) -> Floats:
    """For a flagged unit, the difference that its bounds assure. For the others it is negative,
    and nearer zero the nearer they come to a flag, so that tiny units do not lead by chance."""
    size = np.abs(comparison["difference"].to_numpy(float))
    assured = np.maximum(comparison["lower"].to_numpy(float), -comparison["upper"].to_numpy(float))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(np.where(assured > 0, assured, assured / (size - assured)), nan=-2)


def most_notable(flags: pd.Series, weight: Floats, eligible: Ints, most: int | None) -> Ints:
    """Up to `most` of these positions: the flagged, from both sides in turn, then the rest."""
    order = eligible[np.argsort(-weight[eligible], kind="stable")]
    sides, turn = flags.to_numpy(object, na_value="")[order], np.full(len(order), len(order))
    for verdict in VERDICTS:
        turn[sides == verdict] = np.arange(np.count_nonzero(sides == verdict))
    return order[np.argsort(turn, kind="stable")][:most]
