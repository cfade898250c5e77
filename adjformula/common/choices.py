"""The values that options can take. The command's help needs them before pandas is imported."""

from typing import Literal, cast

Better = Literal["higher", "lower"]
Missing = Literal["drop", "raise"]
WeightType = Literal["precision", "frequency", "sampling"]
FamilyName = Literal["gaussian", "binomial", "poisson", "negbin", "gamma", "cox"]
RobustType = Literal["HC0", "HC1", "HC2", "HC3"]
CovType = Literal["classical", "auto", "quasi", RobustType]
Multipliers = Literal["rademacher", "webb", "mammen", "normal"]
OutlierMethod = Literal["robust", "shmi"]

DEFAULT_SEED = 2016


class Assumed(str):
    """A default that can be told from the same value given on purpose."""


HIGHER_ASSUMED = cast(Better, Assumed("higher"))
