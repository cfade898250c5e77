"""From a formula's frame to blocks of cases."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.memory import in_memory
from adjformula.case_level.cases.source import Cases
from adjformula.common.weights import WeightSummary
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.numerics.arrays import Floats


@dataclass(frozen=True)
class Loaded:
    """`frame` is read for its names, labels and findings, and never for its arrays.

    `weights` sums up the column as it was given. `cluster_labels` counts the distinct ones.
    """

    frame: ModelFrame
    cases: Cases[Block]
    event: str | None
    has_trials: bool
    weights: WeightSummary
    cluster_labels: int | None


def make_block(frame: ModelFrame, response: Any, weight_type: str | None, first: int = 0) -> Block:
    """Its `clusters` are still labels. `first` is the position of its first row."""
    assert frame.units is not None
    weights: Floats | None = frame.weights
    if response.trials is not None:
        weights = response.trials if weights is None else weights * response.trials
    return Block(
        frame.matrix,
        response.outcome,
        frame.units.codes,
        range(first, first + len(response.outcome)),
        frame.offset,
        weights,
        frame.weights if weight_type == "frequency" else None,
        frame.weights if weight_type == "sampling" else None,
        tuple(factor.codes for factor in frame.factors),
        frame.clusters,
        response.times,
    )


def load_in_memory(frame: ModelFrame, response: Any, weight_type: str | None) -> Loaded:
    assert frame.units is not None
    levels = sum(len(grouping.labels) for grouping in (frame.units, *frame.factors))
    return Loaded(
        frame,
        in_memory(make_block(frame, response, weight_type), frame.index, levels),
        response.event,
        response.trials is not None,
        WeightSummary() if frame.weights is None else WeightSummary.of(frame.weights),
        None if frame.clusters is None else len(pd.unique(frame.clusters)),
    )
