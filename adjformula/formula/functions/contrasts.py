"""The contrasts that C() takes, as R, patsy and formulaic spell them."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from formulaic.transforms.contrasts import (
    Contrasts,
    CustomContrasts,
    HelmertContrasts,
    PolyContrasts,
    SASContrasts,
    SumContrasts,
    TreatmentContrasts,
)

from adjformula.common.wording import count, label_text, listing
from adjformula.errors import FormulaError

BY_NAME = {
    "treatment": TreatmentContrasts,
    "sum": SumContrasts,
    "helmert": HelmertContrasts,
    "poly": PolyContrasts,
}


@dataclass(frozen=True)
class Sized:
    """Contrasts as R asks for them: for so many `levels`, with the `base` counted from 1."""

    contrasts: Contrasts
    levels: int | None
    base: float | None = None

    def for_levels(self, fields: Sequence[str], label: str) -> Contrasts:
        """Returns the contrasts for these levels."""
        if self.levels not in (None, len(fields)):
            is_treatment = self.contrasts == TreatmentContrasts() and self.base is None
            if is_treatment and str(self.levels) in fields:  # formulaic's contr.treatment(2019)
                return TreatmentContrasts(str(self.levels))
            raise FormulaError(
                f"{label} asks for the contrasts of {count(self.levels or 0, 'level')}, but there "
                f"are {len(fields):,}: {listing(fields, quote=True)}."
            )
        if self.base is None:
            return self.contrasts
        if self.base not in range(1, len(fields) + 1):
            raise FormulaError(
                f"In {label}, base counts the levels from 1 to {len(fields):,}, as in R. To name "
                f"the baseline, write Treatment({fields[-1]!r})."
            )
        return TreatmentContrasts(fields[int(self.base) - 1])


def as_contrasts(given: Any, base: Any = None) -> Contrasts | Sized:
    """Returns the contrasts for a name, a class, a matrix or None. `base` is as in R's C()."""
    if isinstance(given, str):
        if (name := given.removeprefix("contr.")) not in BY_NAME:
            raise ValueError(f"the contrasts must be one of {listing(BY_NAME, quote=True)}")
        given = BY_NAME[name]
    if given is None or callable(given):
        given = (given or TreatmentContrasts)()
    if base is not None:
        if given != TreatmentContrasts():
            raise ValueError("only treatment contrasts take a base")
        return (
            Sized(given, None, float(base)) if isinstance(base, Real) else TreatmentContrasts(base)
        )
    return given if isinstance(given, Contrasts | Sized) else CustomContrasts(given)


def _size(n: Any) -> int:
    return int(n) if np.ndim(n) == 0 else len(n)


def treatment(n: Any = None, base: Any = None) -> Contrasts | Sized:
    """With a number of levels it is R's. Otherwise `base` is a label, as in formulaic."""
    if n is None or isinstance(n, str) or isinstance(base, str):
        label = n if base is None else base
        return TreatmentContrasts() if label is None else TreatmentContrasts(label_text(label))
    return Sized(TreatmentContrasts(), _size(n), base)


def _sized(kind: type[Contrasts]) -> Any:
    def contrasts(n: Any = None, **options: Any) -> Contrasts | Sized:
        return kind(**options) if n is None else Sized(kind(**options), _size(n))

    return contrasts


FUNCTIONS: dict[str, Any] = {
    "contr.treatment": treatment,
    "contr.sum": _sized(SumContrasts),
    "contr.helmert": _sized(HelmertContrasts),
    "contr.poly": _sized(PolyContrasts),
    "contr.SAS": _sized(SASContrasts),
}
