"""How the cases' log likelihood ratios vary when no unit slips.

Events and counts follow their distribution. Anything else follows the new cases' own residuals,
drawn among cases of like risk, so that skewness, long tails and extra variation are as they are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats, Ints
from adjformula.risk_model.monitoring.series import Series
from adjformula.risk_model.monitoring.tilting import TILTS, Tilted
from adjformula.risk_model.monitoring.waiting import Waiting
from adjformula.risk_model.new_cases import NewCases

_CLASSES, _CASES_A_CLASS = 20, 400
# Fewer residuals than this are made up to it from the model.
_LEAST_POOL = 200
# With fewer events than this, residuals say nothing about the shape of counts.
_LEAST_EVENTS = 30
_MOST_REPEATED = 20_000_000


@dataclass(frozen=True)
class Counted:
    """A binomial or Poisson count of events in each row."""

    series: Series

    @cached_property
    def _line(self) -> tuple[Floats, Floats]:
        """The ratio without events, and its rise with each."""
        series = self.series
        return series.ratios(np.zeros(len(series.rows))), series.steepness / series.weights

    def tilted(self, rows: slice, rungs: Ints) -> Tilted:
        series, tilts = self.series, TILTS[rungs]
        sizes, (base, step) = series.weights[rows], (part[rows] for part in self._line)
        has_trials = series.standard.family.has_trials
        shift = np.clip(tilts * step, -30, 30 if has_trials else 8)
        usual = np.exp(np.clip(series.linear[rows], -200, 200))  # the odds, or the rate
        raised, is_single = usual * np.exp(shift), bool((sizes == 1).all())

        def mean_and_scale(at: Ints | slice, errors: Floats) -> tuple[Floats, Floats]:
            """Returns the tilted mean, and the log of what the tilted density was divided by."""
            factor = np.exp(np.clip(errors, -20, 20))
            before, after = usual[at] * factor, raised[at] * factor
            if has_trials:
                return after / (1 + after), sizes[at] * np.log((1 + after) / (1 + before))
            return after, sizes[at] * (after - before)

        def draw(random: np.random.Generator, at: Ints, errors: Floats) -> tuple[Floats, Floats]:
            mean, scale = mean_and_scale(at, errors)
            if not has_trials:
                counts = random.poisson(np.minimum(sizes[at] * mean, 1e15))
            elif is_single:
                counts = random.random(at.shape) < mean
            else:
                counts = random.binomial(np.rint(sizes[at]).astype(np.int64), mean)
            return base[at] + step[at] * counts, scale - shift[at] * counts

        mean, scale = mean_and_scale(slice(None), np.zeros(1))
        return Tilted(tilts * base + scale, shift * sizes * mean - scale, draw)


@dataclass(frozen=True)
class Resampled:
    """ratio = centre + spread * residual. Each of the `classes` has `atoms`, with `chances`."""

    series: Series
    centres: Floats
    spreads: Floats
    classes: Ints
    atoms: Floats
    chances: Floats

    @classmethod
    def of(cls, series: Series, residuals: Floats, seed: int) -> "Resampled":
        standard, rows = series.standard, len(residuals)
        spreads = np.sqrt(standard.distribution.variance(series.expected) / series.weights)
        count = int(np.clip(rows // _CASES_A_CLASS, 1, _CLASSES))
        cuts = np.quantile(series.linear, np.arange(1, count) / count, method="lower")
        classes = np.searchsorted(np.unique(cuts[cuts < series.linear.max()]), series.linear)
        pools = [residuals[classes == number] for number in range(classes.max() + 1)]
        if rows < _LEAST_POOL:
            at, random = np.arange(_LEAST_POOL - rows) % rows, np.random.default_rng([seed, 1])
            given = series.expected[at], series.weights[at], standard.dispersion
            more = (standard.distribution.draw(random, *given) - given[0]) / spreads[at]
            pools = [np.append(residuals, more - more.mean())]
        atoms, chances = np.swapaxes([_condensed(np.sign(series.shift) * p) for p in pools], 0, 1)
        spreads *= np.abs(series.steepness)
        return cls(series, series.ratios(series.expected), spreads, classes, atoms, chances)

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, Floats, Floats]:
        """By class and tilt: the cumulant and the divergence; and by atom too, the log weight and
        the distribution function, raised by each table's number so that all are in order."""
        typical = np.bincount(self.classes, self.spreads) / np.bincount(self.classes)
        exponents = (typical[:, None] * TILTS)[:, :, None] * self.atoms[:, None]
        with np.errstate(divide="ignore"):
            logs = exponents + np.log(self.chances)[:, None]
        cumulants = scipy.special.logsumexp(logs, axis=2, keepdims=True)
        chances, weights = np.exp(logs - cumulants), cumulants - exponents
        below = np.minimum(np.cumsum(chances, axis=2), 1)
        below[:, :, -1] = 1
        below += np.arange(cumulants.size).reshape(cumulants.shape)
        divergences = -np.sum(chances * weights, axis=2)
        return cumulants.ravel(), divergences.ravel(), weights.ravel(), below.ravel()

    def tilted(self, rows: slice, rungs: Ints) -> Tilted:
        cumulants, divergences, weights, below = self._tables
        centres, spreads, classes = self.centres[rows], self.spreads[rows], self.classes[rows]
        tables, width = classes * len(TILTS) + rungs, self.atoms.shape[1]
        pulls, link = self.series.pulls[rows], self.series.standard.family.link

        def draw(random: np.random.Generator, at: Ints, errors: Floats) -> tuple[Floats, Floats]:
            levels = tables[at] + (1 - 1e-9) * random.random(at.shape)
            chosen = np.searchsorted(below, levels, "right")
            noise = spreads[at] * self.atoms[classes[at], chosen % width]
            if link.is_multiplicative:  # the error multiplies the outcome, noise and all
                errors = np.expm1(np.clip(errors, -20, 20))
                noise *= 1 + errors
            return centres[at] + pulls[at] * errors + noise, weights[chosen]

        return Tilted(TILTS[rungs] * centres + cumulants[tables], divergences[tables], draw)


def _condensed(pool: Floats) -> Floats:
    """Returns the means and the shares of runs of the sorted values. The highest stand alone."""
    pool, size = np.sort(pool), len(pool)
    ends = np.rint(np.append(size - np.geomspace(1, size, 96), np.linspace(0, size, 32)))
    ends = np.sort(np.append(ends, np.geomspace(1, size, 16).round())).astype(np.intp)
    sums, counts = np.diff(np.append(0, np.cumsum(pool))[ends]), np.diff(ends)
    return np.array([np.where(counts > 0, sums / np.maximum(counts, 1), 0), counts / size])


Null = Counted | Resampled | Waiting


def null_of(cases: NewCases, series: Series, seed: int) -> Null:
    family, block = cases.standard.family, cases.block
    if family.has_trials and (cases.weights == block.copies).all():
        return Counted(series)
    if (copies := block.weights if family.has_survival else block.repeats) is not None:
        if copies.sum() > _MOST_REPEATED:
            raise DataError(
                f"Monitoring takes each case by itself, and the weights stand for "
                f"{copies.sum():,.0f}. The limit is {_MOST_REPEATED:,}."
            )
        series = series.repeated(copies[series.rows])
    if family.has_survival:
        return Waiting.of(series, cases.hazards[series.rows], seed)
    residuals, information = _residuals(series, cases.shifts(np.zeros_like(block.codes))[0])
    if _follows_distribution(series, residuals, information):
        return Counted(series)
    return Resampled.of(series, residuals, seed)


def _residuals(series: Series, level: float) -> tuple[Floats, Floats]:
    """Returns Pearson's, about the new cases' common level and the units' shrunk effects, so that
    neither passes for chance; and each row's information."""
    score, information, _ = series.standard.distribution.working(
        series.linear + level, series.outcome
    )
    information = np.maximum(series.weights * information, 1e-300)
    residuals = series.weights * score / np.sqrt(information)
    totals = np.bincount(series.codes, information)
    effects = np.bincount(series.codes, series.weights * score) / totals
    noise = max(float(np.mean(residuals**2)), 1e-300)
    between = max(totals @ effects**2 - (len(totals) - 1) * noise, 0) / totals.sum()
    shrunk = effects * between / (between + noise / totals)
    residuals -= shrunk[series.codes] * np.sqrt(information)
    return residuals - residuals.mean(), information


def _follows_distribution(series: Series, residuals: Floats, information: Floats) -> bool:
    """Whether these are whole counts, with hardly any sign that they vary more than they should."""
    distribution, counts = series.standard.distribution, series.weights * series.outcome
    if not distribution.support.has_boundary or (np.abs(counts - np.rint(counts)) > 1e-6).any():
        return False
    if counts.sum() < _LEAST_EVENTS:
        return True
    error = np.sqrt(np.sum(2 + 1 / np.maximum(information, 0.05))) / len(counts)
    return not distribution.shape and bool(np.mean(residuals**2) <= 1 + max(error, 0.02))
