"""The labelled side of a case-level fit: who the units are and what was asked."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from adjformula.case_level.cases.loading import Loaded
from adjformula.case_level.cases.rows import CaseTable
from adjformula.case_level.fitting.preparation import Columns
from adjformula.case_level.fitting.request import Request
from adjformula.case_level.measurement.calibrating import Measurement
from adjformula.common.findings import Finding
from adjformula.formula.encoding.spec import Spec
from adjformula.formula.frames.groupings import Grouping
from adjformula.formula.frames.subsets import Subset


@dataclass(frozen=True)
class Study:
    """`event` describes a yes."""

    request: Request
    response: str
    log_base: float | None
    event: str | None
    units: Grouping
    factors: tuple[Grouping, ...]
    spec: Spec
    columns: Columns
    table: CaseTable
    used_columns: tuple[Hashable, ...]
    findings: tuple[Finding, ...]
    subset: Subset | None = None
    measurement: Measurement | None = None

    @classmethod
    def of(
        cls,
        request: Request,
        loaded: Loaded,
        columns: Columns,
        table: CaseTable,
        findings: tuple[Finding, ...],
        measurement: Measurement | None = None,
    ) -> "Study":
        frame = loaded.frame
        assert frame.units is not None
        return cls(
            request=request,
            response=frame.response_name,
            log_base=frame.log_base,
            event=loaded.event,
            units=frame.units,
            factors=frame.factors,
            spec=frame.spec,
            columns=columns,
            table=table,
            used_columns=frame.used_columns,
            findings=findings,
            subset=frame.subset,
            measurement=measurement,
        )

    @property
    def labels(self) -> pd.Index:
        return self.units.labels

    @property
    def absorbed(self) -> tuple[str, ...]:
        columns = self.columns
        lost = (self.factors[j] for j in columns.arrangement.constant)
        names = (name for factor in lost for name in factor.column_names or [factor.name])
        return *columns.names[columns.redundancy.absorbed], *names

    @property
    def aliased(self) -> tuple[str, ...]:
        redundancy = self.columns.redundancy
        return tuple(self.columns.names[~redundancy.aliasing.keep & ~redundancy.absorbed])
