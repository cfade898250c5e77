"""The families, by name."""

from adjformula.case_level.families.binomial import Binomial
from adjformula.case_level.families.cox.family import Cox
from adjformula.case_level.families.gaussian import Gaussian
from adjformula.case_level.families.poisson import Poisson
from adjformula.case_level.families.protocol import Family

FAMILIES: dict[str, Family] = {
    family.name: family for family in (Gaussian(), Binomial(), Poisson(), Cox())
}
