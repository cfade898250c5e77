"""The families, by name."""

from adjformula.case_level.models import gaussian, glm
from adjformula.case_level.models.cox import family as cox
from adjformula.case_level.models.protocol import Family

_ALL: tuple[Family, ...] = (
    gaussian.FAMILY,
    glm.BINOMIAL,
    glm.POISSON,
    cox.FAMILY,
)
FAMILIES = {family.traits.name: family for family in _ALL}
