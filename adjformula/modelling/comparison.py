"""`compare_models`: several fits of the same units, side by side."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.arguments import check_count, check_fraction
from adjformula.common.immutable import Immutable
from adjformula.common.wording import count, listing
from adjformula.errors import DataError
from adjformula.modelling.comparison_summary import content, has_changed
from adjformula.modelling.protocol import Regression
from adjformula.modelling.verbs import ModelVerbs, regression_of
from adjformula.pickles import reduced, restores
from adjformula.present.blocks import Content
from adjformula.present.formats.summary import Summary


class ModelComparison(Immutable):
    """Several fits of the same units. Made by `compare_models`."""

    def __init__(self, models: Mapping[Hashable, Any]) -> None:
        self._models = dict(models)
        self._fits = {name: regression_of(fit, "compare_models") for name, fit in models.items()}

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each unit's `estimate`, `rank` and `flag` under each model, as `table[model]`.

        Flags are those of `compare(alpha=alpha)`. A fit by `adjust` has residuals for estimates,
        and flags only if it has `se=`. A unit that a fit lacks or withholds is missing there.
        """
        alpha = check_fraction("alpha", alpha)
        parts = {
            name: _standing(self._models[name], fit, alpha) for name, fit in self._fits.items()
        }
        first, *others = parts.values()
        if not all(part.index.equals(first.index) for part in others):
            labels = first.index.append([part.index for part in others]).unique()
            parts = {name: part.reindex(labels) for name, part in parts.items()}
        table = pd.concat(parts.values(), axis=1)
        names = [(name, column) for name, part in parts.items() for column in part]
        return table.set_axis(pd.MultiIndex.from_tuples(names, names=["model", None]), axis=1)

    def changed(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the rows of `table` for the units whose flag depends on the model."""
        table = self.table(alpha)
        return table[has_changed(table)]

    def summary(self, alpha: float = 0.05, max_units: int | None = 20) -> Summary:
        """Return the coefficients side by side, each model's fit, and the units that change."""
        return Summary(comparison_content(self, alpha, max_units))

    def __repr__(self) -> str:
        return f"<ModelComparison: {count(len(self._fits), 'model')} ({listing(self._fits)})>"

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced("compare_models", {"models": self._models})


def comparison_content(comparison: ModelComparison, alpha: float, most: int | None) -> Content:
    if most is not None:
        check_count("max_units", most)
    voids = {
        name: [finding.code for finding in results.warnings if finding.voids]
        for name, results in comparison._models.items()
    }
    return content(comparison._fits, comparison.table(alpha), voids, alpha, most)


def _standing(results: Any, fit: Regression, alpha: float) -> pd.DataFrame:
    standing = fit.full.standing(alpha)
    if fit.has_flags and standing.flags is None:
        standing = standing._replace(flags=results.compare(alpha=alpha)["flag"].to_numpy(object))
    columns = {"estimate": standing.estimates, "rank": standing.ranks, "flag": standing.flags}
    table = pd.DataFrame({k: v for k, v in columns.items() if v is not None}, fit.labels.copy())
    return table.astype({"rank": "Int64"})


@restores("compare_models")
def compare_models(models: Mapping[Any, ModelVerbs] | Sequence[ModelVerbs]) -> ModelComparison:
    """Set several fits of the same units side by side, and return a `ModelComparison`.

    `models` is a dict of results by name, or a list, whose fits are named "(1)", "(2)" and so on.
    They may differ in terms, family, errors or rows, and need not be nested.

    >>> import adjformula as adj
    >>> raw = adj.two_way("log(los) ~ 1 | hospital", adj.datasets.hospitals())  # simulated
    >>> both = adj.compare_models({"raw": raw, "adjusted": raw.update(". ~ age + type")})
    >>> list(both.table()["adjusted"].columns)
    ['estimate', 'rank', 'flag']
    """
    if isinstance(models, list | tuple):
        models = {f"({number})": fit for number, fit in enumerate(models, 1)}
    if not isinstance(models, Mapping) or len(models) < 2:
        raise DataError(
            "compare_models takes two or more results in a dict or a list, as in "
            "compare_models({'plain': a, 'with age': b})."
        )
    (first_name, first), *others = (
        (name, regression_of(fit, "compare_models")) for name, fit in models.items()
    )
    for name, fit in others:
        pair = f"{first_name!r} and {name!r}"
        if fit.better != first.better:
            raise DataError(
                f"The models {pair} disagree on which outcomes are better, so their ranks run "
                "opposite ways. Give both the same better=."
            )
        if not fit.labels.equals(first.labels):
            if fit.labels.has_duplicates or first.labels.has_duplicates:
                raise DataError(f"The units of {pair} cannot be matched: their labels repeat.")
            if not np.any(fit.labels.to_flat_index().isin(first.labels.to_flat_index())):
                raise DataError(f"The models {pair} have no unit in common.")
    return ModelComparison(models)
