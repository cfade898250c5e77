"""Intervals and p-values: one mechanism for every model and bootstrap."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import scipy

from adjformula.errors import DataError
from adjformula.inference.contrasts import Contrasts, Effects, FromAverage, Pairs
from adjformula.inference.draws import BootstrapDraws
from adjformula.inference.error_model import Spread, single_p_value, single_score
from adjformula.inference.joint import ContrastFamily, Joint, critical_draw
from adjformula.inference.maxima import Scorer
from adjformula.inference.targets import EffectBounds
from adjformula.numerics.arrays import Bools, Floats, Ints, row_blocks
from adjformula.numerics.parallel import parallel_map

# Below this, one unit's own bootstrap distribution is too coarse to improve on Student's.
_COARSE_BOOTSTRAP_DF = 15

# What `alpha` limits: each error, the chance of any, or the share of false flags.
Control = Literal["single", "joint", "fdr"]


@dataclass(frozen=True)
class Comparison:
    difference: Floats
    se: Floats
    lower: Floats
    upper: Floats
    p_value: Floats

    def placed(self, rows: Bools) -> "Comparison":
        """In these rows of a longer table, whose others are missing."""
        if rows.all():
            return self
        columns = np.full((5, len(rows)), np.nan)
        columns[:, rows] = list(vars(self).values())
        return Comparison(*columns)


_NOTHING = Comparison(*np.zeros((5, 0)))


@dataclass(frozen=True)
class Inference:
    """Units that are not `shown` are in no family. Nor is any contrast between two sets."""

    estimates: Floats
    averages: Floats
    shares: Floats
    shown: Bools
    joint: Joint

    def effect_score(self, alpha: float, simultaneous: bool) -> Floats:
        """The critical score for the effects themselves."""
        if not simultaneous:
            return self._single(Effects(), alpha, None)[0]
        family = self._family("effects", Effects().only(self.shown))
        return self._jointly(family, alpha, self.joint.model.df)

    def against_average(self, alpha: float, control: Control) -> Comparison:
        rows = self.shown & (self.shares < 1 - 1e-12)  # otherwise the unit is its set's average
        contrasts = FromAverage(self.shares, self.joint.sets).only(rows)
        difference = (self.estimates - self.averages)[rows]
        return self._compare("average", contrasts, difference, alpha, control).placed(rows)

    def against_target(
        self, target: float, alpha: float, control: Control, bounds: EffectBounds
    ) -> Comparison:
        shown, contrasts = self.shown, Effects().only(self.shown)
        difference, spread = self.estimates[shown] - target, bounds.spread(contrasts)
        compare = partial(self._compare, "effects", contrasts, difference, alpha, control, spread)
        if control == "fdr":
            return compare().placed(shown)
        # A spread may interpolate. The bounds are exact, and the scores are kept on their side.
        critical = self.effect_score(alpha, control == "joint")
        lower, upper = (end[shown] - target for end in bounds.at(critical)[2:])
        critical, observed = np.broadcast_to(critical, shown.shape)[shown], spread.score(difference)
        observed = np.where(
            (lower > 0) | (upper < 0),
            np.maximum(observed, critical * (1 + 1e-9)),
            np.minimum(observed, critical * (1 - 1e-9)),
        )
        return replace(compare(observed), lower=lower, upper=upper).placed(shown)

    def can_compare(self, first: Ints, second: Ints) -> Bools:
        sets = self.joint.sets
        return self.shown[first] & self.shown[second] & (sets[first] == sets[second])

    def between(self, first: Ints, second: Ints, alpha: float, control: Control) -> Comparison:
        """A few pairs for each unit, at most."""
        rows = self.can_compare(first, second)
        pairs = Pairs(first[rows], second[rows])
        key = pairs.first.tobytes(), pairs.second.tobytes()
        return self._compare(key, pairs, pairs.apply(self.estimates), alpha, control).placed(rows)

    def among(self, first: Ints, second: Ints, alpha: float, control: Control) -> Comparison:
        """These must be all the pairs of some units, but for those that cannot be compared."""
        rows = self.can_compare(first, second)
        pairs = Pairs(first[rows], second[rows], of_many=bool(rows.sum() > 8 * len(self.shown)))
        is_named = np.zeros(len(self.shown), bool)
        is_named[first] = is_named[second] = True
        family = None
        if control == "joint" and rows.any():
            family = self.joint.all_pairs(np.flatnonzero(is_named & self.shown))
        return self._compare(family, pairs, pairs.apply(self.estimates), alpha, control).placed(
            rows
        )

    def _family(self, key: Hashable, contrasts: Contrasts) -> ContrastFamily:
        if not isinstance(contrasts, Pairs):
            return self.joint.of_units(key, contrasts)
        size = len(contrasts.apply(self.estimates))
        return self.joint.family(key, size, Scorer(self.joint.normalised, contrasts).largest)

    def _jointly(self, family: ContrastFamily, alpha: float, df: Any) -> Floats:
        return np.maximum(self.joint.critical(family, alpha, df), single_score(alpha, df))

    def _compare(
        self,
        family: ContrastFamily | Hashable,
        contrasts: Contrasts,
        difference: Floats,
        alpha: float,
        control: Control,
        spread: Spread | None = None,
        observed: Floats | None = None,
    ) -> Comparison:
        """`family` may be the key under which these contrasts' own is kept."""
        if not len(difference):
            return _NOTHING
        model = self.joint.model
        spread = spread or model.spread(contrasts)
        observed = spread.score(difference) if observed is None else observed
        if control == "joint":
            df = model.degrees(contrasts)
            family = (
                family if isinstance(family, ContrastFamily) else self._family(family, contrasts)
            )
            critical = self._jointly(family, alpha, df)
            p_value = self.joint.p_values(family, observed, df)
        else:
            critical, p_value = self._single(contrasts, alpha, observed)
        if control == "fdr":
            critical, p_value = self._discoveries(contrasts, alpha, p_value)
        down, up = spread.margins(critical)
        se = np.sqrt(model.variance(contrasts))
        return Comparison(difference, se, difference - down, difference + up, p_value)

    def _single(self, contrasts: Contrasts, alpha: float, observed: Any) -> tuple[Floats, Any]:
        """Critical scores, and p-values of the `observed` scores, one contrast at a time."""
        joint, df = self.joint, self.joint.model.degrees(contrasts)
        critical = single_score(alpha, df)
        p_value = None if observed is None else single_p_value(observed, df)
        if not isinstance(joint.draws, BootstrapDraws):
            return critical, p_value
        everything, coarse = joint.draws.batch(slice(None)), df < _COARSE_BOOTSTRAP_DF

        def resampled(piece: tuple[Contrasts, slice]) -> Floats:
            scores = Scorer(joint.normalised, piece[0]).scores(everything)
            beyond = (scores >= (np.inf if observed is None else observed[piece[1]])).sum(axis=0)
            return np.array([critical_draw(scores, alpha), (1 + beyond) / (1 + len(scores))])

        pieces: list[tuple[Contrasts, slice]] = [(contrasts, slice(None))]
        if isinstance(contrasts, Pairs):
            pieces = [
                (replace(contrasts, first=contrasts.first[s], second=contrasts.second[s]), s)
                for s in row_blocks(len(contrasts.first), joint.draws.count // 4)
            ]
        quantile, share = np.hstack(parallel_map(resampled, pieces, "Intervals"))
        if p_value is not None:
            p_value = np.maximum(share, coarse * p_value)
        return np.maximum(quantile, coarse * critical), p_value

    def _discoveries(
        self, contrasts: Contrasts, alpha: float, single: Floats
    ) -> tuple[Floats, Floats]:
        """Benjamini and Hochberg's p-values. With R of m flagged, Benjamini and Yekutieli's
        intervals have the level alpha R / m, and so exclude zero for just those R."""
        adjusted = scipy.stats.false_discovery_control(single)
        # A bootstrap's p-values can equal alpha exactly, but for rounding.
        adjusted[np.abs(adjusted - alpha) < 1e-12 * alpha] = alpha
        level, draws = alpha * max(np.sum(adjusted <= alpha), 1) / len(single), self.joint.draws
        if self.joint.reaches(level) or not isinstance(draws, BootstrapDraws):
            return self._single(contrasts, level, None)[0], adjusted
        finest = 1 / (draws.count + 1)
        if single.min() <= finest:
            raise DataError(
                f"{draws.count:,} replicates are too few for a false discovery rate of {alpha:g} "
                f"among {len(single):,} units: a unit lies beyond them all, and still could not be "
                f"flagged. Run a bootstrap with at least {math.ceil(1 / level) - 1:,} reps."
            )
        student = single_score(level, self.joint.model.degrees(contrasts))
        return np.maximum(self._single(contrasts, finest, None)[0], student), adjusted
