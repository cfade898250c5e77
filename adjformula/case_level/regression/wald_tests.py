"""Wald tests of a case-level fit's coefficients, with the fit's own covariance."""

from functools import partial

import numpy as np
import scipy

from adjformula.case_level.covariance.linear_functions import Functions
from adjformula.case_level.covariance.residuals import Fitted
from adjformula.case_level.covariance.sandwich import Sandwich
from adjformula.case_level.families.protocol import Model
from adjformula.inference.wald import Test, outside_span, wald
from adjformula.numerics.arrays import Floats, Ints, row_dots

_MOST_LEVELS = 1000


def of_slopes(model: Model, rows: Floats, values: Floats | float = 0.0) -> Test:
    """Return the test that `rows` @ the slopes equals `values`."""
    errors = model.covariance
    gaps, covariance = rows @ model.slopes - values, rows @ errors.slope_covariance @ rows.T
    degrees = errors.slope_degrees
    if not np.ndim(degrees) or not len(rows):
        return wald(gaps, covariance, float(np.min(np.append(degrees, np.inf))))
    return wald(gaps, covariance, _sandwich_degrees(model, rows), is_sandwich=True)


def of_terms(
    model: Model, slopes: Ints, factors: list[int], relation: Floats, shifts: Floats
) -> Test | None:
    """Return the test that these slopes are 0 and these factors' levels alike, but for the
    directions that other columns can take up: `relation` in the slopes, `shifts` in the levels."""
    chosen = np.eye(len(model.slopes))[slopes]
    if not factors:
        sizes = np.sqrt(model.covariance.slope_covariance.diagonal()[slopes])
        return of_slopes(model, outside_span(relation[slopes], relation.shape[1], sizes) @ chosen)
    if (contrasts := _level_contrasts(model, factors)) is None:
        return None
    own, base = contrasts
    bases, which = np.unique(base, return_inverse=True)
    count, levels, at = len(own) + len(slopes), model.problem.levels.count, np.arange(len(own))
    functions = Functions(
        scipy.sparse.csr_array((np.ones(len(own)), (at, own)), (count, levels)),
        scipy.sparse.csr_array((-np.ones(len(own)), (at, which)), (count, len(bases))),
        scipy.sparse.eye_array(levels, format="csr")[bases],
        np.vstack([np.zeros((len(own), len(model.slopes))), chosen]),
    )
    covariance = model.covariance.of(functions).covariance()
    gaps = np.append(model.coefficients[own] - model.coefficients[base], model.slopes[slopes])
    directions = np.vstack([shifts[own] - shifts[base], relation[slopes]])
    rows = outside_span(directions, relation.shape[1], np.sqrt(covariance.diagonal()))
    return of_levels(model, rows @ gaps, rows @ covariance @ rows.T, np.append(own, bases))


def of_levels(model: Model, gaps: Floats, covariance: Floats, levels: Ints) -> Test:
    """Return the test of functions of these levels' coefficients.

    A sandwich estimates each level's variance from its own m pieces, which gives q functions about
    (q + 1) (m - 1) / 2 degrees of freedom. The other covariances pool all the pieces.
    """
    errors, census, settings = model.covariance, model.problem.census, model.problem.settings
    if model.family.has_survival and model.has_design_effects and len(gaps) > 1:
        return Test(np.nan, len(gaps))  # nothing corrects that sandwich for so many levels
    if not np.ndim(errors.slope_degrees):
        return wald(gaps, covariance, float(errors.slope_degrees))
    pieces = max(min(census.clusters.sum() - census.units, model.df_resid), 1)
    is_survey = settings.is_sampled and settings.cov_type != "auto"
    # A correction for noisy covariates wraps the `plain` errors.
    if not (is_survey or isinstance(getattr(errors, "plain", errors), Sandwich)):
        return wald(gaps, covariance, pieces)
    sums = model.residuals.cases.summarise("level sizes", _level_moments)[:, levels]
    sizes = np.maximum(sums[0] ** 2 / sums[1] - 1, 1e-9)
    degrees = min((len(gaps) + 1) / 2 / np.mean(1 / sizes), pieces)
    return wald(gaps, covariance, degrees, is_sandwich=True)


def _level_moments(fitted: Fitted) -> Floats:
    """For each level, the sum of its pieces' weights, and of their squares."""
    block = fitted.block
    weights = block.weighted(np.ones(len(block)) if block.sampling is None else block.sampling)
    pieces = block.to_clusters(weights) @ fitted.fit.levels.indicators(block, np.ones(len(block)))
    copies = block.copies if block.clusters is None else np.ones(pieces.shape[0])
    return np.array([pieces.sum(axis=0), (1 / copies) @ pieces.power(2)])


def _level_contrasts(model: Model, factors: list[int]) -> tuple[Ints, Ints] | None:
    """Each level with the first that the data link it to. None if there are too many, or if some
    lie at infinity, where a Wald test says nothing."""
    levels, own, base = model.problem.levels, [], []
    for span in (levels.spans[j] for j in factors):
        if span.stop - span.start > _MOST_LEVELS or model.problem.boundary[span].any():
            return None
        marks = levels.marks[span]
        first = np.argmax(np.abs(marks[:, None] - marks) < 1e-8, axis=1)
        others = np.flatnonzero(first != np.arange(len(marks)))
        own.append(span.start + others)
        base.append(span.start + first[others])
    return np.concatenate(own), np.concatenate(base)


def _sandwich_degrees(model: Model, rows: Floats) -> float:
    """The d of a Wishart matrix that varies as much as the sandwich of these q functions.

    If piece g holds the share S_g (q by q) of their variance, d = q (q + 1) / sum(tr(S_g^2) +
    tr(S_g)^2), after Tipton and Pustejovsky (2015). What fitting takes away is allowed for as it is
    in the single slopes' degrees of freedom.
    """
    used, own = np.flatnonzero(rows.any(axis=0)), np.asarray(model.covariance.slope_degrees)
    if len(used) == 1:
        return float(own[used[0]])
    residuals = model.residuals
    whitener, q = residuals.fit.whitener, len(rows)
    directions = np.linalg.qr((rows @ whitener).T)[0]
    if residuals.is_sampled:
        variance = residuals.cases.summarise("design variance", partial(_variance, directions))
        directions = directions @ np.linalg.inv(np.linalg.cholesky(variance)).T
    singles = whitener[used].T / np.linalg.norm(whitener[used], axis=1)
    work = partial(_fourth_moments, directions, singles)
    joint, first, second = residuals.cases.summarise("joint degrees", work)
    return q * (q + 1) / joint * float(np.mean(own[used] * second / first**2))


def _influences(directions: Floats, fitted: Fitted) -> Floats:
    block = fitted.block
    values = fitted.fit.along(block, fitted.fit.whitener @ directions)
    return values if block.sampling is None else values * np.sqrt(block.sampling)[:, None]


def _variance(directions: Floats, fitted: Fitted) -> Floats:
    values = _influences(directions, fitted)
    return values.T @ values


def _fourth_moments(
    directions: Floats, singles: Floats, fitted: Fitted
) -> tuple[float, Floats, Floats]:
    block, q = fitted.block, directions.shape[1]
    values = _influences(np.hstack([directions, singles]), fitted)
    joint, squares = values[:, :q], values[:, q:] ** 2
    if block.clusters is None:
        each = 1 / block.copies
        return 2 * float(each @ row_dots(joint, joint) ** 2), squares.sum(axis=0), each @ squares**2
    add = block.to_clusters(np.ones(len(block)))
    total = ((add @ row_dots(joint, joint)) ** 2).sum()
    total += sum(((block.to_clusters(column) @ joint) ** 2).sum() for column in joint.T.copy())
    return float(total), squares.sum(axis=0), ((add @ squares) ** 2).sum(axis=0)
