"""The table or file of new cases, in memory."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from adjformula.errors import DataError
from adjformula.files.file_table import FileTable
from adjformula.formula.frames.conversion import Table
from adjformula.formula.functions.strings import as_character
from adjformula.risk_model.format.standard import Standard

Result = TypeVar("Result")


def as_columns(given: Any) -> list[Hashable]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


@dataclass(frozen=True)
class NewTable:
    """`file` is None unless the table was read from one."""

    frame: pd.DataFrame
    file: FileTable | None

    @classmethod
    def of(
        cls,
        standard: Standard,
        new: Any,
        labels: Sequence[Hashable] = (),
        others: Sequence[Hashable] = (),
    ) -> "NewTable":
        """Beside the covariates, the columns of `labels` hold codes, and `others` are used too."""
        table = Table(new, "The new data", [*standard.label_columns, *labels])
        frame = table.frame()
        if table.file is not None:
            table.file.announce([*standard.covariate_columns, *labels, *others])
            table.file.announce_totals()
            for name in standard.label_columns:
                if name in frame and frame[name].dtype.kind == "i":  # by chance, this year
                    frame[name] = as_character(frame[name])
        return cls(frame, table.file)

    def through(self, work: Callable[[pd.DataFrame], Result]) -> Result:
        """Returns the work's result. An error names a file's rows as a spreadsheet does."""
        try:
            return work(self.frame)
        except DataError:
            if self.file is None:
                raise
        return work(self.frame.set_axis(list(self.file.row_names)))
