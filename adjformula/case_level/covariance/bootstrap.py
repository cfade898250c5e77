"""The wild and the residual bootstrap, both studentised.

A wild replicate has the errors m_g (I - H_gg)^(-1/2) e_g, with one random multiplier m_g of mean 0
and variance 1 for each case or cluster (Wu, 1986; Cameron, Gelbach and Miller, 2008). A residual
one draws standardised errors from one pool, and scales them by the unit's spread (after Efron,
1979). Student's draws for tiny units, and the calibration of each tail, are this project's own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from adjformula.case_level.covariance.classical import SMALL_UNIT
from adjformula.case_level.covariance.connecting_cases import connecting_degrees
from adjformula.case_level.covariance.pivots import Moderation, pivot_quantiles
from adjformula.case_level.covariance.pooled import pool_variances
from adjformula.case_level.covariance.protocol import Method
from adjformula.case_level.covariance.replicates import Replicator, SlopePart, in_order
from adjformula.case_level.covariance.resampling import FromPool, Resampler, Wild
from adjformula.case_level.covariance.residuals import Residuals
from adjformula.case_level.covariance.sandwich import PRIOR_DF, Sandwich
from adjformula.case_level.covariance.shape import learn_shape
from adjformula.errors import DataError
from adjformula.inference.contrasts import Effects
from adjformula.inference.draws import Batch, BootstrapDraws
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.mover import KNOTS, LopsidedErrorModel, Margins
from adjformula.numerics.arrays import Floats, blocks, memory_limit, row_dots
from adjformula.numerics.parallel import parallel_map
from adjformula.remedies import Option

_CHUNK_REPS, _CHUNK_SIZE = 256, 2**24
# A part of the variance below this share loses nothing visible in single precision.
_MINOR_SHARE = 0.05
_LEAST_POOL = 30
# Fewer clusters than this have too few patterns of signs to reach the tails.
_LEAST_FLIPPED = 12


@dataclass(frozen=True)
class Bootstrap:
    sandwich: Sandwich
    method: Method
    effects: ErrorModel
    draws: BootstrapDraws


class Chunk(NamedTuple):
    """Units by replicates: the error of the unit's mean, the rest of it, and a variance."""

    direct: Floats
    rest: Floats
    variances: Floats
    random: np.random.Generator


def wild_bootstrap(residuals: Residuals, reps: int, multipliers: str, seed: int) -> Bootstrap:
    sandwich = Sandwich(residuals, "HC2")
    model, fit = sandwich.effects, residuals.fit
    envelope, slope_part = model.envelope(Effects())[:, None], None
    if sandwich.is_plain:
        is_minor = (row_dots(*[model.shared.T] * 2) < _MINOR_SHARE * model.own).all()
        precision = np.float32 if is_minor else np.float64
        slope_part = SlopePart(
            fit.case_mix, sandwich.unit_variance, sandwich.typical_variance, precision
        )
    seen = np.maximum(sandwich.spreads.sandwich / fit.totals**2, 1e-12 * model.own)[:, None]
    attained = _attained(model)
    coarse = sandwich.small | residuals.is_clustered & (residuals.census.clusters < _LEAST_FLIPPED)
    weak = np.flatnonzero(connecting_degrees(residuals) < sandwich.spreads.df / 1.5)

    def finish(chunk: Chunk) -> Batch:
        direct, rest, variances, random = chunk
        # Without the slopes' part, the whole variance is taken to vary as the unit's own does.
        ratios = variances / envelope if slope_part else attained * variances / seen
        # Resampling says nothing about small units' variances, and breaks down where a few
        # tied values leave a replicate no spread at all. Those draws follow Student's t.
        modelled = np.nonzero(coarse[:, None] | (ratios < 1e-10))
        df = np.asarray(model.df)[modelled[0]]
        ratios[modelled] = np.maximum(random.chisquare(df) / df, 1e-12)
        direct[modelled] = random.standard_normal(len(df)) * np.sqrt(model.own[modelled[0]])
        if len(weak):  # their variances rest on a few linking cases, and not on all of theirs
            df = np.asarray(model.df)[weak, None]
            ratios[weak] = np.maximum(random.chisquare(df, ratios[weak].shape) / df, 1e-12)
        return Batch((direct + rest) / model.scale, ratios)

    resampler = Wild(sandwich.correction, sandwich.unit_variance, multipliers)
    draws = _draws(residuals, resampler, slope_part, finish, reps, seed)
    of = " of whole clusters" if residuals.is_clustered else ""
    label = f"studentised wild bootstrap{of}, {multipliers} multipliers"
    method = Method("wild bootstrap", label, sandwich.method.allows, "", reps, multipliers, seed)
    return Bootstrap(sandwich, method, model, draws)


def _attained(model: ErrorModel) -> Floats:
    """Each variance over its envelope. Draws are scored by the envelope, but vary by less."""
    return (model.variance(Effects()) / model.envelope(Effects()))[:, None]


def _own_weight(df: Floats) -> Floats:
    """A trace of the others' variance keeps a few tied values from making t infinite."""
    return df / (df + np.where(df < SMALL_UNIT - 0.5, PRIOR_DF, 1))


def residual_bootstrap(residuals: Residuals, reps: int, seed: int) -> Bootstrap:
    """Each unit's t is put on the normal scale by its own distribution, tail by tail."""
    sandwich = Sandwich(residuals, "HC2")
    spreads, pieces = sandwich.spreads, "clusters" if residuals.is_clustered else "cases"
    if (donors := int(residuals.census.clusters @ ~sandwich.small)) < _LEAST_POOL:
        raise DataError(
            f"The residual bootstrap needs at least {_LEAST_POOL} {pieces} in units of five or "
            f"more to learn the errors' shape; there are {donors}. Use ",
            Option("cov_type", "auto"),
            ".",
        )
    level = pool_variances(residuals).case if residuals.is_clustered else sandwich.typical_variance
    pooled = replace(sandwich.pooled, case=level, cluster=level * sandwich.pooled.cluster)
    pool = learn_shape(residuals, pooled, level * spreads.variance).pool
    sizes = np.minimum(spreads.pieces, spreads.df + 1)
    quantiles = pivot_quantiles(pool, Moderation(_own_weight, PRIOR_DF), sizes, seed)

    model, working = sandwich.effects, spreads.variance / residuals.fit.totals**2
    weight, typical = _own_weight(sizes - 1), sandwich.typical_variance
    own = working * (weight * spreads.ratios + (1 - weight) * typical)
    own = np.where(sandwich.small, np.maximum(own, model.own), own)
    free = np.where(spreads.seen > 0, spreads.variance / np.maximum(spreads.seen, 1e-300), 0)
    scale = model.scale * np.sqrt(_attained(model))

    def finish(chunk: Chunk) -> Batch:
        prior = chunk.random.chisquare(PRIOR_DF, chunk.direct.shape) / PRIOR_DF
        prior *= ((1 - weight) * working * sandwich.unit_variance)[:, None]
        t = chunk.direct / np.sqrt((weight * free)[:, None] * chunk.variances + prior)
        errors = _normal_scores(t, quantiles) * np.sqrt(model.own)[:, None] + chunk.rest
        return Batch(errors / scale, None)

    resampler = FromPool(sandwich.pooled, sandwich.unit_variance, pool)
    draws = _draws(residuals, resampler, None, finish, reps, seed)
    allows = sandwich.method.allows | {"skewed"}
    label = f"studentised residual bootstrap of {pieces}, equal tails"
    effects = LopsidedErrorModel.of(model, partial(Margins, quantiles * np.sqrt(own)))
    return Bootstrap(
        sandwich, Method("residual bootstrap", label, allows, "", reps, seed=seed), effects, draws
    )


def _normal_scores(t: Floats, quantiles: Floats) -> Floats:
    scores = np.zeros(t.shape)
    for side, sign in enumerate((1, -1)):
        for knot in range(1, len(KNOTS)):
            before, after = quantiles[side, knot - 1, :, None], quantiles[side, knot, :, None]
            along = np.clip((sign * t - before) / np.maximum(after - before, 1e-9), 0, 1)
            scores += sign * (KNOTS[knot] - KNOTS[knot - 1]) * along
    return scores


def _draws(
    residuals: Residuals,
    resampler: Resampler,
    slope_part: SlopePart | None,
    finish: Callable[[Chunk], Batch],
    reps: int,
    seed: int,
) -> BootstrapDraws:
    fit, census, units = residuals.fit, residuals.census, residuals.units
    _check_size(residuals, reps)
    parts = residuals.cases.regroup(in_order).derive(partial(Replicator, resampler, slope_part))
    errors, ratios = np.empty((2, reps, units), np.float32)

    def fill(chunk: slice) -> bool:
        name = f"replicates {chunk.start}"
        sums, slopes = parts.summarise(f"{name}: fit", lambda part: part.sums(seed, chunk))
        coefficients = fit.equations.solve(sums)
        variances = parts.summarise(
            f"{name}: variances", lambda part: part.variances(seed, chunk, coefficients, slopes)
        )
        direct = sums[:units] / fit.totals[:, None]
        rest = fit.levels.effects(coefficients) - direct - fit.case_mix @ slopes
        batch = finish(
            Chunk(direct, rest, variances, np.random.default_rng([seed, chunk.start, 3]))
        )
        errors[chunk] = batch.errors.T
        if batch.ratios is not None:
            ratios[chunk] = batch.ratios.T
        return batch.ratios is not None

    widest = max(fit.levels.count, 4 * int((census.cases / census.clusters).max()))
    if parts.is_resident:
        chunks = blocks(reps, min(_CHUNK_REPS, max(_CHUNK_SIZE // widest, 16)))
        has_ratios = parallel_map(fill, chunks, "Bootstrap")
    else:  # reading the cases is then the cost, so each pass serves as many replicates as it can
        has_ratios = list(map(fill, blocks(reps, max(_CHUNK_SIZE // 4 // widest, 16))))
    return BootstrapDraws(errors, ratios if all(has_ratios) else None)


def _check_size(residuals: Residuals, reps: int) -> None:
    units, census = residuals.units, residuals.census
    if 8 * reps * units > memory_limit():
        raise DataError(
            f"{reps:,} replicates of {units:,} units would take {8 * reps * units / 1e9:,.1f} GB, "
            f"more than the limit of {memory_limit() / 1e9:.1f} GB. Use fewer reps."
        )
    cases, width = census.cases.sum(), 2 * len(residuals.fit.slopes) + 16
    if cases > census.rows.sum() and 8 * width * cases > memory_limit():
        raise DataError(
            f"A bootstrap resamples single cases, and the {cases:,.0f} that the frequency weights "
            "stand for do not fit in memory. Use ",
            Option("cov_type", "auto"),
            ".",
        )
