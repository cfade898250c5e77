"""Findings: what a user should know before trusting a table."""

import sys
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from types import FrameType

from adjformula.errors import AdjustmentWarning
from adjformula.wording import listing

# These change what was fitted, so they are also raised as Python warnings.
_RAISED = frozenset({"aliased_term", "absorbed_term", "formula_power"})

_HEADLINES = {
    "absorbed_term": "Part of the adjustment could not be made",
    "aliased_term": "A redundant term was dropped",
    "biased_slopes": "The adjustment is too strong",
    "binary_outcome": "The outcome is yes or no",
    "boundary_units": "Some units had no events, or nothing else",
    "category_centered": "Whole categories cannot be compared",
    "formula_power": "A power in the formula had no effect",
    "heavy_tailed": "Extreme outcomes are common",
    "heteroscedastic": "Outcomes vary more in some places than in others",
    "high_leverage": "Some units largely set their own benchmark",
    "misspecified": "The model misses a pattern",
    "not_unique": "Another fit is just as good",
    "overdispersed": "The counts vary more than the model allows",
    "partial_performance": "The ranking shows only part of performance",
    "perfect_fit": "The model fits perfectly",
    "rank_uncertainty": "The ranks are imprecise",
    "repeated_labels": "Some labels occur more than once",
    "rough_bootstrap": "The bootstrap is rough here",
    "rows_dropped": "Some rows were left out",
    "similar_labels": "Some labels look alike",
    "skewed": "The outcome is lopsided",
    "slopes_differ": "A factor acts differently from unit to unit",
    "small_units": "Some units have very few cases",
    "unrankable": "Some units cannot be ranked",
    "weak_frontier": "Many units are efficient by default",
}


def headline(code: str) -> str:
    return _HEADLINES[code]


@dataclass(frozen=True)
class Finding:
    """One warning: a stable `code`, a `message` in plain words, and the `units` it concerns."""

    code: str
    message: str
    units: tuple[Hashable, ...] = ()

    def __str__(self) -> str:
        return f"[{self.code}] {self.message}"


def calling_frame() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and its stack level seen from our caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "adjformula":
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str) -> None:
    warnings.warn(message, AdjustmentWarning, stacklevel=calling_frame()[1])


def announce(findings: Iterable[Finding]) -> None:
    for finding in findings:
        if finding.code in _RAISED:
            warn(str(finding))


def similar_labels(name: Hashable, labels: Iterable[Hashable]) -> list[Finding]:
    """A finding if distinct labels differ only in case or spaces."""
    spellings = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            spellings["".join(label.split()).casefold()].append(label)
    groups = [" / ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]
    if not groups:
        return []
    message = (
        f"In {name}, some labels differ only in case or spaces and count as different: "
        f"{listing(groups, 4)}. If they mean the same, spell them alike in the data."
    )
    return [Finding("similar_labels", message)]
