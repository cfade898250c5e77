"""Funnel plots: estimates against their precision, with limits for chance, or widened."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.views import scope
from adjformula.case_level.views.standing import VERDICTS, Standing, compared, judged
from adjformula.common.wording import count, percent
from adjformula.errors import DataError
from adjformula.inference.between.outliers import widened_limits
from adjformula.inference.events import count_limits
from adjformula.inference.events.weighted_funnel import weighted_limits, weighted_points
from adjformula.numerics.arrays import Floats
from adjformula.present.charts import plots

_ALPHAS = {"95%": 0.05, "99.8%": 0.002}
_UNUSUAL = {"better": "Unusually good", "worse": "Unusually poor", "unclear": "Ordinary"}


def legend(standard: str) -> dict[str, str]:
    sides = {side: f"{side.title()} than {standard}" for side in ("better", "worse")}
    return {**sides, "unclear": "Unclear"}


class _Funnel:
    """Counts are drawn as observed over expected, and the rest as estimates; as differences from
    their own average if the units fall into sets. `outside` replaces the expected counts."""

    def __init__(self, fit: Analysis, alpha: float, outside: Floats | None = None) -> None:
        self.outside = outside
        self.is_weighted = fit.model.has_rates and fit.model.rates.is_weighted
        self.fit, self.standing = fit, Standing.of(fit, alpha)
        self.variance = fit.model.variance / fit.typical_weight
        comparison, totals = compared(fit, alpha, None, None, False), scope.totals(fit)
        self.origin = 0.0 if fit.units.sets.any() else float(fit.units.averages[0])
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.is_weighted:
                size, value = weighted_points(fit.model.rates, outside)
                standard = "average" if outside is None else "outside standard"
                self.names = "Precision (1 / squared relative error)", f"Estimate / {standard}"
            elif fit.family.has_expected_counts:
                size = fit.events.expected if outside is None else outside
                value = fit.events.observed / size
                self.names = f"Expected {totals}", f"Observed / expected {totals}"
            else:
                size = self.variance / comparison["se"].to_numpy(float) ** 2
                value = self._placed(comparison["difference"])
                own_set = ", against its own set" * bool(fit.units.sets.any())
                precision = "Precision, as a number of typical cases"
                self.names = precision, f"Adjusted {scope.outcome(fit)}{own_set}"
        self.points = pd.DataFrame({"size": size, "value": value}, fit.units.labels)
        self.drawn = comparison["difference"].notna().to_numpy() & (size > 0) & np.isfinite(size)
        sizes = size[self.drawn] if self.drawn.any() else np.ones(1)
        self.grid = np.geomspace(sizes.min() * 0.9, sizes.max() * 1.05, 100)

    def _placed(self, differences: Any) -> Floats:
        return self.standing.scale.own(self.origin + np.asarray(differences, float))

    def _curves(self, limits: Callable[[float], Floats]) -> dict[str, pd.DataFrame]:
        return {
            name: pd.DataFrame(limits(alpha).T, columns=["lower", "upper"]).assign(size=self.grid)
            for name, alpha in _ALPHAS.items()
        }

    def chance(self) -> dict[str, pd.DataFrame]:
        fit, grid = self.fit, self.grid
        if self.is_weighted:
            score = scipy.special.ndtri
            return self._curves(lambda a: weighted_limits(fit.model.rates, grid, -score(a / 2)))
        if fit.family.has_expected_counts:
            sizes = grid / fit.model.variance
            return self._curves(
                lambda a: count_limits.control_limits(sizes, fit.events.rate, a / 2)
            )
        errors = np.sqrt(self.variance / grid) * np.array([[1], [-1]])
        quantile = scipy.special.stdtrit
        return self._curves(lambda a: self._placed(quantile(fit.model.df_resid, a / 2) * errors))

    def widened(self, method: str) -> dict[str, pd.DataFrame]:
        limits = partial(widened_limits, self.fit.tables, outside=self.outside)
        if self.fit.family.has_expected_counts:
            return self._curves(lambda a: limits(self.grid, a, method))
        errors = np.sqrt(self.variance / self.grid)
        return self._curves(lambda a: self._placed(limits(errors, a, method)))

    def draw(self, ax: Any, flags: pd.Series, limits: dict[str, pd.DataFrame], **rest: Any) -> Any:
        return plots.funnel(
            ax,
            self.points.assign(flag=flags)[self.drawn],
            limits,
            centre=1.0 if self.fit.family.has_expected_counts else float(self._placed(0)),
            xlabel=self.names[0],
            ylabel=self.names[1],
            log=bool(self.standing.scale.log_base),
            **rest,
        )


def funnel(fit: Analysis, ax: Any, alpha: float = 0.05, method: str | None = None) -> Any:
    is_scored, standard = fit.study.request.is_scored, scope.standard(fit)
    outside = fit.outside_expected() if is_scored and fit.family.has_expected_counts else None
    plot, bands = _Funnel(fit, alpha, outside), {}
    if method is not None:
        if is_scored:
            raise DataError("Widened limits lie about the average, not a standard. See outliers().")
        bands = plot.widened(method)
    elif not is_scored:
        with suppress(DataError):  # too few units to tell what is ordinary
            method = fit.questions.outlier_method
            if fit.outliers(alpha, False, method).attrs["between_variance"] > 0:
                bands = plot.widened(method)
    flags = compared(fit, alpha, None, None, fit.questions.fdr)["flag"]
    note = (
        "The limits are for one unit at a time, so a point outside them need not be marked. A "
        f"triangle marks a unit that clearly differs from the {standard}, with all "
        f"{_judged(flags)} allowed for."
    )
    note += " The outliers plot asks instead who is unusual, and can mark others." * (not is_scored)
    note *= not fit.voiding
    return plot.draw(ax, flags, plot.chance(), legend=legend(standard), bands=bands, note=note)


def outliers(fit: Analysis, ax: Any, alpha: float = 0.05, method: str | None = None) -> Any:
    plot = _Funnel(fit, alpha, None if fit.questions.rescale else fit.outside_expected())
    method = method or fit.questions.outlier_method
    flags = judged(fit, fit.outliers(alpha, False, method))["flag"]
    verdicts = compared(fit, alpha, None, None, fit.questions.fdr)["flag"]
    note = (
        "A triangle marks a unit outside the ordinary variation between units. Each is judged on "
        f"its own, so {'over' if method == 'shmi' else 'about'} {percent(alpha)} of ordinary units "
        "are marked by chance. The verdict and the funnel plot ask instead who differs from the "
        f"average, with all {_judged(verdicts)} allowed for, and they mark "
        f"{int(verdicts.isin(VERDICTS).sum()) or 'none'}."
    )
    note *= not fit.voiding
    title = "Funnel plot, widened for ordinary variation"
    return plot.draw(ax, flags, plot.widened(method), legend=_UNUSUAL, title=title, note=note)


def _judged(flags: pd.Series) -> str:
    return count(int((flags != "").sum()), "unit")
