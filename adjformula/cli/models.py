"""The commands' flags for building a model: tables of terms, and formulas side by side."""

from argparse import Namespace
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from adjformula.cli.wording import as_flags
from adjformula.errors import DataError
from adjformula.modelling.comparison import ModelComparison, compare_models, comparison_content
from adjformula.modelling.printing import as_text, with_heading
from adjformula.modelling.verbs import ModelVerbs, anova
from adjformula.present.blocks import in_voice, left_out
from adjformula.present.formats.summary import Summary

FLAGS = ("drop1", "anova", "explain", "versus")


@dataclass(frozen=True)
class ModelQuestions:
    """What the flags ask of a fit."""

    results: Any
    options: Namespace

    def __post_init__(self) -> None:
        asked = [name for name in FLAGS if getattr(self.options, name, None)]
        if asked and not isinstance(self.results, ModelVerbs):
            raise DataError(
                f"--{asked[0]} is for the fit itself, so leave out --bootstrap or --quantile."
            )

    def _asks(self, name: str) -> Any:
        return getattr(self.options, name, None)

    @cached_property
    def _fits(self) -> list[ModelVerbs]:
        return [self.results, *map(self.results.update, self._asks("versus") or ())]

    @cached_property
    def _comparison(self) -> ModelComparison:
        return compare_models(self._fits)

    def texts(self) -> list[str]:
        """Return what is to be printed after the summary."""
        alpha, most, texts = self.options.alpha, None if self.options.all else 20, []
        if test := self._asks("drop1"):
            texts.append(as_text(self.results.drop1(test, alpha), as_flags))
        if self._asks("explain"):
            texts.append(_explanation(self.results.explain(), most))
        if self._asks("versus"):
            content = comparison_content(self._comparison, alpha, most)
            texts.append(str(Summary(in_voice(content, as_flags))))
        if test := self._asks("anova"):
            texts.append(as_text(anova(*self._fits, test=None if test is True else test), as_flags))
        return texts

    def beside(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table of units with the columns that the flags add."""
        parts = [table]
        if self._asks("explain"):
            parts.append(self.results.explain().iloc[:, 1:-1].add_prefix("from "))
        if self._asks("versus"):
            others = self._comparison.table(self.options.alpha).drop(columns="(1)")
            others.columns = [f"{figure} {model}" for model, figure in others.columns]
            parts.append(
                others if others.index.equals(table.index) else others.reindex(table.index)
            )
        return pd.concat(parts, axis=1)


def _explanation(table: pd.DataFrame, most: int | None) -> str:
    moves = (table.iloc[:, -1] - table.iloc[:, 0]).abs()
    shown = table.iloc[(-moves.fillna(-1)).to_numpy().argsort(kind="stable")[:most]]
    notes = [left_out(len(table) - len(shown))] * (len(shown) < len(table))
    heading = ["What each term adds, for the units that move most", ""]
    return as_text(with_heading(shown, heading, notes), as_flags, moves.max())
