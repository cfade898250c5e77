"""What `two_way` was asked for, checked."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from adjformula.case_level.covariance.sandwich import ROBUST_TYPES
from adjformula.case_level.families.problem import Settings
from adjformula.case_level.families.protocol import Family
from adjformula.case_level.families.registry import FAMILIES, check_family
from adjformula.case_level.measurement import noisy
from adjformula.common.arguments import check_choice, check_count, direction
from adjformula.common.weights import check_weight_type
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.remedies import Option


@dataclass(frozen=True)
class Request:
    """The arguments of `two_way` but for the data, with the seed as a number."""

    formula: str
    unit: Hashable | Sequence[Hashable] | None
    better: str
    is_better_assumed: bool
    family: str
    cov_type: str
    cluster: Hashable | None
    weights: Hashable | None
    weight_type: str | None
    min_cases: int
    firth: bool
    accept: tuple[str, ...]
    missing: str
    seed: int
    subset: Any = None
    reliability: noisy.Reliabilities | None = None
    error_sd: noisy.ErrorSds | None = None
    flexible: bool = False
    is_scored: bool = False  # against a frozen risk model, for which one unit is enough

    def __post_init__(self) -> None:
        direction(self.better)
        check_family(self.family)
        check_weight_type(self.weight_type, self.weights)
        check_count("min_cases", self.min_cases)
        noisy.check_options(self.reliability, self.error_sd)
        if self.flexible not in (True, False):
            raise DataError(f"flexible must be True or False, not {self.flexible!r}.")

    @property
    def roles(self) -> dict[str, Any]:
        """The columns that play a part beside the formula's."""
        return {"unit": self.unit, "cluster": self.cluster, "weights": self.weights}

    @property
    def settings(self) -> Settings:
        is_clustered = self.cluster is not None
        return Settings(self.cov_type, self.weight_type, is_clustered, self.firth, self.seed)

    def family_for(self, frame: ModelFrame) -> Family:
        """Returns the family for this response, once the options are known to suit it."""
        family = _implied_family(self.family, frame.response_call, frame.response_name)
        _check_options(family, self.cov_type, self.firth)
        return family


def _implied_family(name: str, call: str | None, response: str) -> Family:
    """A response that suits one family alone implies it, where none was asked for."""
    suited = [family for family in FAMILIES.values() if call in family.response_calls]
    if FAMILIES[name] in suited:
        return FAMILIES[name]
    if name == "gaussian" and len(suited) == 1:
        return suited[0]
    remedy = (" Use ", Option("family", suited[0].name), ".") if suited else ()
    raise DataError(f"The response {response} does not suit ", Option("family", name), ".", *remedy)


def _check_options(family: Family, cov_type: str, firth: bool) -> None:
    chosen = Option("family", family.name)
    if str(cov_type).lower().startswith(("cluster", "cr")):
        raise DataError(
            "Errors clustered by unit are invalid for unit effects: the residuals sum to zero in "
            "each unit, so the standard errors would be near zero. For clusters within units, name "
            "their column with ",
            Option("cluster"),
            "; ",
            Option("cov_type", "HC2"),
            " is then CR2.",
        )
    if cov_type in ROBUST_TYPES and cov_type not in family.cov_types:
        raise DataError(
            Option("cov_type", cov_type),
            " is not offered for ",
            chosen,
            ": a unit with few events would get a sandwich error near zero. For extra "
            "variation use ",
            Option("cov_type", "auto"),
            *((" or ", Option("cov_type", "quasi")) * ("quasi" in family.cov_types)),
            ".",
        )
    check_choice("cov_type", cov_type, family.cov_types)
    if firth not in (True, False):
        raise DataError(f"firth must be True or False, not {firth!r}.")
    if firth and not family.offers_firth:
        offered = [name for name, other in FAMILIES.items() if other.offers_firth]
        raise DataError(
            Option("firth", True), f" is for the {listing(offered)} families, not for ", chosen, "."
        )
