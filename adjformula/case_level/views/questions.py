"""What a summary, a report or the command is asked beyond the comparison with the average."""

from dataclasses import dataclass, fields
from math import inf
from numbers import Real
from typing import Any

from adjformula.case_level.analyses.sensitivity import check_hidden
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
    survival_at: float | None = None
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
        time = self.survival_at
        is_time = isinstance(time, Real) and not isinstance(time, bool) and 0 <= float(time) < inf
        if time is not None and not is_time:
            raise DataError(Option("survival_at"), f" takes a time of 0 or more, not {time!r}.")

    @property
    def outlier_method(self) -> str:
        return self.outliers if isinstance(self.outliers, str) else "robust"

    @property
    def wants_ratios(self) -> bool:
        return self.standardized or not self.rescale
