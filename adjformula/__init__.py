from adjformula.errors import *
from adjformula.formula.design import Design, build_design
