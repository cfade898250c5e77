"""Deviances and likelihoods of a case-level fit, as R gives them for the model with dummies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.distribution import Distribution
from adjformula.case_level.families.glm.held import held_maximum
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.families.protocol import Family, Model
from adjformula.case_level.least_squares.levels import Levels
from adjformula.modelling.protocol import Likelihood
from adjformula.numerics.arrays import Floats

Predictor = Callable[[Block], Floats]


def residual_degrees(model: Model) -> int:
    """Return the cases less the parameters of the means, with one for each level at infinity."""
    if not model.family.has_survival:
        return model.df_resid
    problem = model.problem
    return model.df_resid - int(np.count_nonzero(problem.boundary[problem.levels.units :]))


def deviance(model: Model) -> float:
    """Return the deviance; for a time to an event, -2 times the log partial likelihood."""
    if model.family.has_survival:
        return -2 * float(model.survival.log_likelihood)
    if model.family.is_linear:
        return model.problem.fit.rss
    return _summed_deviance(model.problem, model.distribution, model.predictor)


def _summed_deviance(problem: Problem, distribution: Distribution, mean: Predictor) -> float:
    return problem.cases.summarise("deviance", partial(_deviance, distribution, mean))


def _deviance(distribution: Distribution, mean: Predictor, block: Block) -> float:
    return float(block.weighted(distribution.deviance(block.outcome, mean(block))).sum())


def deviance_under(distribution: Distribution, family: Family, problem: Problem) -> float:
    """Return the least deviance of a generalised linear model with this very distribution."""
    point = held_maximum(problem, distribution, family.link)
    return _summed_deviance(problem, distribution, point.mean)


def null_deviance(model: Model) -> float:
    """Return the deviance of one constant for all cases, beside any offset."""
    problem = model.problem
    if model.family.is_linear:
        return problem.fit.rss + problem.fit.explained
    census, nothing = problem.census, np.zeros(0)
    pooled = replace(
        problem,
        cases=problem.cases.derive(_as_one_unit),
        census=census._replace(
            **{name: getattr(census, name).sum(keepdims=True) for name in ("totals", "outcomes")}
        ),
        levels=Levels.of_units(1),
        boundary=np.zeros(1),
        names=problem.names[:0],
        centre=nothing,
        precision=nothing,
    )
    return deviance_under(model.distribution, model.family, pooled)


def _as_one_unit(block: Block) -> Block:
    return replace(block, matrix=block.matrix[:, :0], codes=0 * block.codes, further=())


def likelihood(model: Model, deviance: float) -> Likelihood:
    """Return it with NaN for its value if the outcomes are no counts, though they should be."""
    problem, distribution = model.problem, model.distribution
    census = problem.census
    cases = round(census.cases.sum())
    parameters = cases - residual_degrees(model)
    if model.family.has_survival:
        return Likelihood(-deviance / 2, parameters - census.units, census.outcomes.sum())
    dispersion = distribution.likelihood_dispersion(deviance, cases, census.totals.sum())
    needs_counts = distribution.support.has_boundary and not model.family.has_trials
    work = partial(_log_likelihood, distribution, model.predictor, dispersion, needs_counts)
    value = problem.cases.summarise("likelihood", work) if dispersion > 0 else np.inf
    return Likelihood(value, parameters + distribution.extra_parameters, cases)


def _log_likelihood(
    distribution: Distribution, mean: Predictor, dispersion: float, needs_counts: bool, block: Block
) -> float:
    if needs_counts and not np.allclose(block.outcome, np.rint(block.outcome), 1e-6, 0):
        return np.nan
    weights = block.weighted(1 / block.copies)
    terms = distribution.log_density(block.outcome, mean(block), weights, dispersion)
    return float(block.copies @ terms)
