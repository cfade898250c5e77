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
