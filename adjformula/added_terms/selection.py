"""Score tests of added terms, and their choice one after another.

For columns Z that the model's own have been regressed out of, working weights W and residuals r,
the scores are U = Z'Wr and the information is G = Z'WZ. One step of Newton's method gives the
coefficients G^-1 U (Rao 1948). The statistic U'V^-1 U is taken with V = dispersion * G and with the
sandwich for V, and the smaller counts: unequal spreads mislead the one, and rare events the other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from adjformula.added_terms.candidates import Candidate
from adjformula.added_terms.terms import AddedTerm
from adjformula.numerics.arrays import Floats, Ints

# Of a column that is already in the model, the grid's steps leave about this share.
_IN_THE_MODEL = 0.004
# What a further column must add to the statistic, as in Akaike's criterion.
_PENALTY = 2
# A term with this p-value is not tried again.
_HOPELESS = 0.3
# A term is taken at this level, shared among the candidates beyond the first few.
_ENTRY, _FEW_CANDIDATES = 0.05, 4


@dataclass(frozen=True)
class Scores:
    """`sandwich` is the variance of `sums`. `raw` is the information with nothing regressed out but
    the factors, against which a direction counts as already in the model.

    Where the information is a sample's and the sums are not, taking a term out of the others errs.
    `blur` is what that adds to the dispersion, for each unit of the term's sum of squares.
    """

    sums: Floats
    information: Floats
    sandwich: Floats
    dispersion: float
    raw: Floats
    blur: float = 0.0

    def directions(self, at: Ints) -> Floats:
        """Returns combinations of these columns that are new to the model, with information 1."""
        values, vectors = np.linalg.eigh(self.raw[at[:, None], at])
        varies = values > 1e-9 * self.raw.diagonal().max()
        scaled = vectors[:, varies] / np.sqrt(values[varies])
        values, vectors = np.linalg.eigh(scaled.T @ self.information[at[:, None], at] @ scaled)
        is_new = values > _IN_THE_MODEL
        return scaled @ vectors[:, is_new] / np.sqrt(values[is_new])

    def test(self, at: Ints) -> tuple[float, int]:
        """Returns the statistic and its degrees of freedom."""
        directions = self.directions(at)
        sums = self.sums[at] @ directions
        values, vectors = np.linalg.eigh(directions.T @ self.sandwich[at[:, None], at] @ directions)
        robust = np.sum((sums @ vectors) ** 2 / np.maximum(values, 1e-9 * self.dispersion))
        return float(min(robust, sums @ sums / self.dispersion)), len(sums)

    def inverse(self, at: Ints) -> Floats:
        directions = self.directions(at)
        return directions @ directions.T

    def for_all(self, sums: Floats, factor: float, weight: float) -> "Scores":
        """Returns the scores of `factor` times as many cases, with these sums and this weight."""
        return Scores(
            sums,
            self.information * factor,
            self.sandwich * factor,
            self.dispersion,
            self.raw * factor,
            (factor - 1) / weight,
        )

    def given(self, at: Ints) -> "Scores":
        """Returns the scores with these columns in the model."""
        sweep = np.eye(len(self.sums))
        inverse = self.inverse(at)
        sweep[:, at] -= self.information[:, at] @ inverse
        information = sweep @ self.information @ sweep.T
        error = self.blur * float(self.sums[at] @ inverse @ self.sums[at])
        return replace(
            self,
            sums=sweep @ self.sums,
            information=information,
            sandwich=sweep @ self.sandwich @ sweep.T + error * information,
            dispersion=self.dispersion + error,
        )


class Choice(NamedTuple):
    """`at` are its columns among all. `p_value` allows for the choice of `df`."""

    candidate: Candidate
    df: int
    at: Ints
    statistic: float
    p_value: float
    gain: float

    @property
    def term(self) -> AddedTerm:
        return self.candidate.term(self.df)


def spans(found: Sequence[Candidate]) -> list[Ints]:
    """Returns each candidate's columns among those of all."""
    ends = np.cumsum([candidate.width for candidate in found])
    return [np.arange(end - c.width, end) for c, end in zip(found, ends, strict=True)]


def entry_level(tested: int) -> float:
    """Returns the level at which a term is taken, from among so many."""
    return _ENTRY * min(1, _FEW_CANDIDATES / tested)


def choose(found: Sequence[Candidate], scores: Scores, level: float) -> list[Choice]:
    """Returns the terms that forward selection takes at this level, or else the most suspect one.

    Its `p_value` tells the two apart.
    """
    waiting, chosen = list(zip(found, spans(found), strict=True)), list[Choice]()
    while waiting:
        tried = [_best_rung(candidate, at, scores) for candidate, at in waiting]
        best = min(tried, key=lambda choice: (choice.p_value, -choice.gain))
        if best.p_value >= level:
            return chosen or [best]
        chosen.append(best)
        pairs = zip(waiting, tried, strict=True)
        waiting = [pair for pair, own in pairs if own is not best and own.p_value < _HOPELESS]
        scores = scores.given(best.at)
    return chosen


def _best_rung(candidate: Candidate, at: Ints, scores: Scores) -> Choice:
    dfs, widths = zip(*candidate.rungs.items(), strict=True)
    statistics, counts = np.array([scores.test(at[:width]) for width in widths]).T
    p_values = np.where(counts > 0, scipy.special.chdtrc(np.maximum(counts, 1), statistics), 1)
    gains = np.where(counts > 0, statistics - _PENALTY * counts, -np.inf)
    best, p_value = int(np.argmax(gains)), min(1, len(dfs) * float(p_values.min()))
    return Choice(candidate, dfs[best], at[: widths[best]], statistics[best], p_value, gains[best])
