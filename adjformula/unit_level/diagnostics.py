"""Tests of the unit-level model's assumptions, from statsmodels and scipy, with effect sizes."""

from dataclasses import replace

import numpy as np
import scipy

from adjformula.added_terms.least_squares import lacking_terms
from adjformula.added_terms.terms import AddedTerm
from adjformula.numerics.arrays import Floats
from adjformula.numerics.checks import FALSE_ALARM_RATE, Check, residual_sizes
from adjformula.unit_level.least_squares import LinearFit, standardised_residuals
from adjformula.unit_level.sample import Sample

_LEAST_DF = 8
_MOST_COVARIATES = 20


def unit_checks(fit: LinearFit, numeric: Floats) -> list[Check]:
    """`numeric` holds the columns of the design that could act in a curved or joint way."""
    if fit.df_resid < _LEAST_DF:
        return []
    residuals = standardised_residuals(fit)
    known = np.isfinite(residuals)
    fitted = fit.basis.q @ fit.coordinates / fit.basis.root
    test = scipy.stats.skewtest(residuals[known])
    skewness = scipy.stats.skew(residuals[known])
    return [
        *_added_columns(fit, fitted, numeric),
        Check("skewness", "skewed", test.statistic, test.pvalue, skewness, 0.5),
        *_spread(fit, residuals, fitted, known),
    ]


def missing_terms(sample: Sample, fit: LinearFit) -> list[AddedTerm]:
    """Returns the bends and interactions to name, by the search that `two_way` uses."""
    reduced, basis = sample.reduced, fit.basis
    return lacking_terms(
        reduced.spec, reduced.names, sample.matrix, basis.root, basis.q, fit.residuals
    )


def _standard(columns: Floats) -> Floats:
    centred = columns - columns.mean(axis=0)
    spread = centred.std(axis=0)
    varies = spread > 1e-12 * np.abs(columns).max(axis=0, initial=0)
    return centred[:, varies] / spread[varies]


def _span(columns: Floats, tolerance: float) -> Floats:
    left, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, lengths > tolerance]


def _share_level(checks: list[Check]) -> list[Check]:
    return [replace(check, level=FALSE_ALARM_RATE / len(checks)) for check in checks]


def _added_columns(fit: LinearFit, fitted: Floats, numeric: Floats) -> list[Check]:
    """F tests of added columns. The effect is their share of the residual sum of squares."""
    from statsmodels.regression.linear_model import OLS

    level, x = _standard(fitted[:, None]), _standard(numeric[:, :_MOST_COVARIATES])
    first, second = np.triu_indices(min(x.shape[1], 8), 1)
    candidates = {
        "powers of the fitted values": np.hstack([level**2, level**3]),
        "squares of the covariates": x**2,
        "products of the covariates": x[:, first] * x[:, second],
    }
    q, root, checks = fit.basis.q, fit.basis.root, []
    for name, columns in candidates.items():
        columns = columns * root[:, None]
        columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        added = _span(columns - q @ (q.T @ columns), 1e-7)
        if not 0 < added.shape[1] <= fit.df_resid // 2:
            continue
        # The added columns are orthogonal to the model, which then costs only degrees of freedom.
        model = OLS(fit.residuals * root / np.sqrt(fit.rss), added, hasconst=False)
        model.df_resid = fit.df_resid - added.shape[1]
        result = model.fit()
        with np.errstate(divide="ignore"):
            checks.append(
                Check(name, "misspecified", result.fvalue, result.f_pvalue, result.rsquared, 0.01)
            )
    return _share_level(checks)


def _spread(fit: LinearFit, residuals: Floats, fitted: Floats, known: np.ndarray) -> list[Check]:
    """Koenker's Breusch-Pagan test. The effect is the relative variation of the spread."""
    from statsmodels.stats.diagnostic import het_breuschpagan

    basis, size = fit.basis, residual_sizes(residuals[known])
    covariates = basis.q / basis.root[:, None]
    candidates = {
        "spread by fitted value": fitted[:, None],
        "spread by covariates": np.column_stack([covariates, np.log(basis.root)]),
    }
    checks = []
    for name, columns in candidates.items():
        span = _span(_standard(columns[known]), 1e-7 * np.sqrt(known.sum()))
        if not 0 < span.shape[1] <= fit.df_resid // 3 or size.std() < 1e-9:
            continue
        # The test squares its input. Sizes, unlike squares, keep its level with small categories.
        regressors = np.column_stack([np.ones(len(span)), span])
        statistic, p_value, *_ = het_breuschpagan(np.sqrt(size), regressors)
        effect = np.linalg.norm(span.T @ size) / np.sqrt(len(size)) / size.mean()
        checks.append(Check(name, "heteroscedastic", statistic, p_value, effect, 0.1))
    return _share_level(checks)
