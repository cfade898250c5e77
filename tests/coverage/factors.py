"""Cells for units that a further factor links only weakly, with exact and with probed errors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import adjformula as adj
from tests.coverage.cells import few_draws
from tests.coverage.trials import covers
from tests.factors.designs import route


@dataclass(frozen=True)
class ChainOfTeachers:
    """Each teacher has 30 pupils with two scores each, and shares `movers` with the next."""

    movers: int
    cov_type: str
    solver: str = "largest eliminated"
    teachers: int = 20
    sets: int = 300

    def trial(self, random):
        first = np.repeat(np.arange(self.teachers), 30)
        moves = (np.arange(len(first)) % 30 < self.movers) & (first < self.teachers - 1)
        teacher, pupil = np.append(first, first + moves), np.tile(np.arange(len(first)), 2)
        effects, ability = random.normal(0, 0.3, self.teachers), random.normal(first / 10)
        x, noise = random.normal(size=(2, len(pupil)))
        y = effects[teacher] + ability[pupil] + x + noise
        data = pd.DataFrame({"y": y, "x": x, "teacher": teacher, "pupil": pupil})
        with route(self.solver), few_draws():
            results = adj.two_way("y ~ x | teacher + pupil", data, cov_type=self.cov_type)
            single, joint = results.effects(), results.compare()
            ends = results.pairwise([0, self.teachers - 1], simultaneous=False).iloc[0]
        # From end to end, each link adds the variance of a mean of differences of two scores.
        oracle = 2 * 1.96 * np.sqrt(2 * (self.teachers - 1) / self.movers)
        return {
            "single": covers(single, effects + ability.mean() + x.mean()).mean(),
            "joint": covers(joint, effects - effects[teacher].mean()).all(),
            "ends": ends["lower"] <= effects[0] - effects[-1] <= ends["upper"],
            "width": (ends["upper"] - ends["lower"]) / oracle,
        }


CELLS = {
    "chain of teachers": [
        *(
            ChainOfTeachers(movers, kind)
            for movers in (2, 8)
            for kind in ("classical", "auto", "HC2")
        ),
        *(ChainOfTeachers(2, kind, "rounds", sets=120) for kind in ("classical", "auto")),
    ]
}
