"""What a summary, a report or the command is asked beyond the comparison with the average."""

from collections.abc import Collection
from dataclasses import dataclass, fields
from typing import Any

from pandas.api.types import is_list_like

from adjformula.case_level.analyses.sensitivity import check_hidden
from adjformula.common.arguments import is_time
from adjformula.common.wording import listing, nearest
from adjformula.errors import DataError
from adjformula.remedies import Option


@dataclass(frozen=True)
class Questions:
    """`outliers` is True or a method. `changes=None` shows them if the units look like periods."""

    target: float | None = None
    fdr: bool = False
    per: float | None = None
    outliers: bool | str = False
    shrink: bool = False
    standardized: bool = False
    rescale: bool = True
    changes: bool | None = None
    survival_at: float | Collection[float] | None = None
    hidden: float | None = None

    @classmethod
    def of(cls, **asked: Any) -> "Questions":
        known = [field.name for field in fields(cls)]
        for name in asked:
            if name not in known:
                hint = nearest(name, known) or f" The questions are {listing(known, 20)}."
                raise DataError(f"There is no option {name!r} here.{hint}")
        return cls(**asked)

    def __post_init__(self) -> None:
        for name in ("fdr", "shrink", "standardized", "rescale", "changes"):
            if (value := getattr(self, name)) not in (True, False, None):
                raise DataError(f"{name} must be True or False, not {value!r}.")
        if self.hidden is not None:
            check_hidden(self.hidden)
        if self.survival_at is not None and not (self.times and all(map(is_time, self.times))):
            raise DataError(
                Option("survival_at"),
                f" takes a time of 0 or more, or a list of them, not {self.survival_at!r}.",
            )

    @property
    def times(self) -> list[float]:
        """The times of `survival_at`: none, one or several."""
        asked: Any = self.survival_at
        if isinstance(asked, Collection) and is_list_like(asked):
            return list(asked)
        return [] if asked is None else [asked]

    @property
    def outlier_method(self) -> str:
        return self.outliers if isinstance(self.outliers, str) else "robust"

    @property
    def wants_ratios(self) -> bool:
        return self.standardized or not self.rescale
