"""The families, by name."""

from adjformula.case_level.families import gaussian
from adjformula.case_level.families.cox import family as cox
from adjformula.case_level.families.glm import model
from adjformula.case_level.families.protocol import Family

_ALL: tuple[Family, ...] = (
    gaussian.FAMILY,
    model.BINOMIAL,
    model.POISSON,
    cox.FAMILY,
)
FAMILIES = {family.traits.name: family for family in _ALL}
