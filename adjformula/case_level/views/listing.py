"""Which units a table shows, and in what order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.views.standing import VERDICTS, most_notable
from adjformula.common.wording import count
from adjformula.numerics.arrays import Floats, Ints
from adjformula.present import numbers
from adjformula.present.blocks import Table, left_out, make_table


@dataclass(frozen=True)
class Listing:
    """The `positions` of the units on show, set by set: better, worse, then the rest, each best
    first. The `withheld` follow where there is room. `total` counts all that could be listed, and
    `flagged` those of them that have a verdict, unless the units were chosen for another table."""

    fit: Analysis
    positions: Ints
    withheld: Ints
    flags: Sequence[str]
    total: int
    flagged: int | None

    @classmethod
    def of(
        cls,
        fit: Analysis,
        flags: pd.Series,
        weight: Floats,
        most: int | None,
        *,
        among: Ints | None = None,
        order: Floats | None = None,
    ) -> "Listing":
        """`flags`, `weight` and `order` run over all units. The order is by rank unless given."""
        units = fit.units
        eligible = np.flatnonzero(units.shown) if among is None else among
        withheld = np.flatnonzero(~units.shown & (among is None))
        chosen = np.sort(most_notable(flags, weight, eligible, most))
        side = np.select([flags.iloc[chosen] == verdict for verdict in VERDICTS], [0, 1], 2)
        order = units.ranks * 1.0 if order is None else order
        chosen = chosen[np.lexsort((order[chosen], side, units.sets[chosen]))]
        room = None if most is None else most - len(chosen)
        total = len(eligible) + len(withheld)
        flagged = int(flags.iloc[eligible].isin(VERDICTS).sum())
        return cls(fit, chosen, withheld[:room], flags.iloc[chosen].tolist(), total, flagged)

    @classmethod
    def of_one(cls, fit: Analysis, unit: int, flag: str) -> "Listing":
        return cls(fit, np.array([unit]), np.empty(0, np.intp), [flag], 1, None)

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.iloc[self.positions]

    def table(
        self, title: str, columns: Mapping[str, Sequence[str]], text: Sequence[str], note: str
    ) -> Table:
        """From cells for `positions`. A withheld unit has its cases and nothing else."""
        units, blanks = self.fit.units, [""] * len(self.withheld)
        listed = np.append(self.positions, self.withheld)
        cells = {self.fit.setup.cases_heading: numbers.whole(units.cases[listed])}
        cells |= {name: [*column, *blanks] for name, column in columns.items()}
        gap = (len(listed), left_out(self.total - len(listed)))
        if len(listed) < self.total and not self.fit.voiding:
            note += f" Shown are {self._choice()}."
        table = make_table(title, units.labels[listed], cells, text=text, note=note)
        return replace(
            table,
            gap=gap if len(listed) < self.total else None,
            groups=self._groups(),
            marks=(*(flag if flag in VERDICTS else "" for flag in self.flags), *blanks),
        )

    def _choice(self) -> str:
        if self.flagged is None:
            return "the units of the main table"
        shown = sum(flag in VERDICTS for flag in self.flags)
        if not self.flagged:
            return "the units that come nearest to a flag"
        if shown < self.flagged:
            return f"only {shown:,} of the {self.flagged:,} flagged units, those that differ most"
        flagged = "the one flagged unit" if shown == 1 else f"all {shown:,} flagged units"
        nearest = " and those that come nearest to a flag" * (shown < len(self.positions))
        return flagged + (nearest or " and no others")

    def _groups(self) -> tuple[tuple[int, str], ...]:
        units, groups = self.fit.units, []
        if units.sets.any():
            sizes = np.bincount(units.sets, units.shown).astype(int)
            for number, at in zip(*np.unique(units.sets[self.positions], True), strict=True):
                size = f"{count(sizes[number], 'unit')}, compared only with each other"
                size = size if sizes[number] > 1 else "1 unit, with none to compare it with"
                groups.append((int(at), f"Set {number + 1:,}: {size}"))
        if len(self.withheld):
            heading = (
                f"Withheld: fewer than {self.fit.setup.min_cases:,} {self.fit.setup.case_noun}s"
            )
            if not units.too_small[self.withheld].all():
                heading = "Withheld: see the warnings"
            groups.append((len(self.positions), heading))
        return tuple(groups)
