"""The coefficients that a user sees: the formula's columns and its large categories."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from adjformula.case_level.covariance.crossed_degrees import exact_degrees, is_affordable
from adjformula.case_level.covariance.linear_functions import Functions
from adjformula.case_level.covariance.sandwich import Sandwich
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.inference.coefficients import Coefficients
from adjformula.inference.contrasts import Effects
from adjformula.inference.error_model import Degrees
from adjformula.numerics.arrays import Floats, Ints, blocks

# Beyond this many, only their variances are worked out.
MOST_WITH_COVARIANCE = 5000


@dataclass(frozen=True)
class FormulaCoefficients:
    study: Study
    model: Model

    @cached_property
    def _shown(self) -> Ints:
        """The formula's fitted columns; the rest are dummies from after the bar."""
        return np.arange(
            self.study.columns.redundancy.aliasing.keep[: len(self.study.spec.names)].sum()
        )

    @cached_property
    def of_columns(self) -> Coefficients:
        model, shown = self.model, self._shown
        df, covariance = model.covariance.slope_degrees, model.covariance.slope_covariance
        return Coefficients(
            model.problem.names[shown],
            model.slopes[shown],
            covariance[np.ix_(shown, shown)],
            np.asarray(df)[shown] if np.ndim(df) else df,
        )

    @cached_property
    def _held_out(self) -> pd.DataFrame:
        """A row for each level but the baseline of each large category."""
        study, arrangement = self.study, self.study.columns.arrangement
        kept_before = np.append(0, np.cumsum(study.columns.redundancy.aliasing.keep))
        parts = []
        for j, span in zip(arrangement.solved, arrangement.levels.spans[1:], strict=True):
            if (factor := study.factors[j]).term is not None:
                cases = arrangement.cases[j]
                columns = {
                    "level": np.arange(span.start + 1, span.stop),
                    "base": span.start,
                    "place": kept_before[factor.position] - 0.5,
                    # Welch's, with equal variances
                    "df": (1 / cases[1:] + 1 / cases[0]) ** 2
                    / (1 / cases[1:] ** 3 + 1 / cases[0] ** 3),
                }
                parts.append(pd.DataFrame(columns, pd.Index(factor.column_names, dtype=object)))
        return pd.concat(parts) if parts else pd.DataFrame()

    def levels_of(self, names: pd.Index) -> Ints:
        """Return the levels and baselines behind these coefficients of large categories."""
        return np.unique(self._held_out.loc[names, ["level", "base"]])

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(np.append(self._shown, self._held_out.get("place", [])), kind="stable")

    @cached_property
    def values(self) -> pd.Series:
        """NaN where no case links a level to its baseline; infinite for a level at the edge."""
        model, held = self.model, self._held_out
        names, values = model.problem.names[self._shown], model.slopes[self._shown]
        if len(held):
            level, base = held["level"].to_numpy(), held["base"].to_numpy()
            marks, boundary = model.problem.levels.marks, np.sign(model.problem.boundary)
            linked = (np.abs(marks[level] - marks[base]) < 1e-8) & (boundary[base] == 0)
            gaps = np.where(linked, model.coefficients[level] - model.coefficients[base], np.nan)
            side = boundary[level] - boundary[base]
            gaps = np.where(side == 0, gaps, np.copysign(np.inf, side))
            names, values = names.append(held.index), np.append(values, gaps)
        return pd.Series(values[self._order], names[self._order])

    @cached_property
    def of_all(self) -> Coefficients:
        held, values = self._held_out, self.values
        if not len(held):
            return self.of_columns
        functions, errors = self._functions().take(self._order), self.model.covariance
        known = np.where(np.isfinite(values), 1, np.nan)
        if len(values) <= MOST_WITH_COVARIANCE:
            covariance = errors.of(functions).covariance() * known * known[:, None]
        else:
            parts = (errors.of(functions.take(rows)) for rows in blocks(len(values), 2**13))
            variances = np.concatenate([part.variance(Effects()) for part in parts])
            covariance = scipy.sparse.diags_array(variances * known)
        return Coefficients(values.index, values.to_numpy(), covariance, self._degrees(functions))

    def _degrees(self, functions: Functions) -> Degrees:
        df, errors = self.of_columns.df, self.model.covariance
        if not np.ndim(df):
            return df
        if isinstance(errors, Sandwich) and is_affordable(errors.residuals, len(functions)):
            return exact_degrees(errors.residuals, errors.correction, functions)
        census = self.model.problem.census
        most = max(census.clusters.sum() - census.units, 1)
        return np.append(df, np.clip(self._held_out["df"] - 1, 1, most))[self._order]

    def _functions(self) -> Functions:
        held, first = self._held_out, len(self._shown)
        count, levels = first + len(held), self.model.problem.levels.count
        rows, ones = np.arange(first, count), np.ones(len(held))
        bases, which = np.unique(held["base"], return_inverse=True)
        gradient: Floats = np.zeros((count, len(self.model.slopes)))
        gradient[self._shown, self._shown] = 1
        return Functions(
            scipy.sparse.csr_array((ones, (rows, held["level"])), (count, levels)),
            scipy.sparse.csr_array((-ones, (rows, which)), (count, len(bases))),
            scipy.sparse.eye_array(levels, format="csr")[bases],
            gradient,
        )
