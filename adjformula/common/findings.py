"""Findings: what a user should know before trusting a table."""

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from adjformula.common.caller import calling_frame
from adjformula.common.wording import listing, nearest, printable
from adjformula.errors import AdjustmentWarning, DataError
from adjformula.pickles import reduced, restores, restoring
from adjformula.remedies import Option, Part, Remedy, Text

# These change what was fitted, so they are also raised as Python warnings.
_RAISED = frozenset({"aliased_term", "absorbed_term", "formula_power", "total_as_unit"})

_UNSEEN = re.compile(r"[\s\xad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_DASH = re.compile(r"[\u2010-\u2015\u2212]")
# Marks beside digits, as in 1.10, and signs, as in the grade A-, make a real difference.
_LOOSE_MARK = re.compile(
    r"[.,;:\u3001\u3002](?![0-9])|(?<=[^\W\d])-(?=[^\W\d])|['\u2018\u2019\u02bc](?=\w)"
)

_HEADLINES = {
    "absorbed_term": "Part of the adjustment could not be made",
    "aliased_term": "A redundant term was dropped",
    "approximate": "Some figures are approximate",
    "biased_slopes": "The adjustment is too strong",
    "binary_outcome": "A yes/no outcome was taken for a measurement",
    "boundary_levels": "Some categories had no events, or nothing else",
    "boundary_units": "Some units had no events, or nothing else",
    "category_centered": "Whole categories cannot be compared",
    "dependent_cases": "The cases are not independent",
    "direction_assumed": "More events were counted as better",
    "disconnected": "Some units cannot be compared with each other",
    "errors_not_stored": "The effects' own errors are not counted",
    "few_clusters": "Some units have very few clusters",
    "firth_ranks": "Firth's penalty misplaces some small units",
    "follow_up_cut": "Some follow-up goes beyond the risk model's",
    "formula_power": "A power in the formula had no effect",
    "heavy_tailed": "Extreme outcomes are common",
    "heteroscedastic": "Outcomes vary more in some places than in others",
    "high_leverage": "Some units largely set their own benchmark",
    "intake_gradient": "The results go with the units' intake",
    "many_flagged": "So many units differ that a flag singles nobody out",
    "misspecified": "The model misses a pattern",
    "model_drift": "The risk model no longer fits",
    "non_proportional": "An effect changes over time",
    "not_unique": "Another fit is just as good",
    "overdispersed": "The counts vary more than the model allows",
    "partial_performance": "The ranking shows only part of performance",
    "perfect_fit": "The model fits perfectly",
    "poor_overlap": "Some units' cases are unlike the others'",
    "quantile_side": "The frontier lies on the worst side",
    "rank_uncertainty": "The ranks are imprecise",
    "repeated_labels": "Some labels occur more than once",
    "rough_bootstrap": "The bootstrap is rough here",
    "rows_dropped": "Some rows were left out",
    "shared_clusters": "Some clusters occur in more than one unit",
    "similar_labels": "Some labels look alike",
    "single_case_levels": "Some categories have only one case",
    "skewed": "The outcome is lopsided",
    "slopes_differ": "A factor acts differently from unit to unit",
    "small_levels": "Some categories are too small to adjust for",
    "small_units": "Some units have very few cases",
    "time_in_covariate": "The outcome is among the covariates",
    "total_as_unit": "A total is ranked as if it were a unit",
    "understated_slopes": "The coefficients look more certain than they are",
    "unrankable": "Some units cannot be ranked",
    "weak_adjustment": "Part of the adjustment is little more than a guess",
    "weak_frontier": "Many units are efficient by default",
    "weak_links": "Some units are compared through very few cases",
    "weights_meaning": "The weights may mean something else",
    "withheld_units": "Some units are too small to be shown",
}


@dataclass(frozen=True)
class Finding:
    """One warning: a stable `code`, a `message` in plain words, and the `units` it concerns.

    `voids` says that the intervals in use do not hold, unless the user has `accepted` it.
    """

    code: str
    message: str
    units: tuple[Hashable, ...] = ()
    voids: bool = field(default=False, repr=False, compare=False)
    _parts: tuple[Part, ...] = field(default=(), repr=False, compare=False)
    _headline: str = field(default="", repr=False, compare=False)
    accepted: bool = field(default=False, repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.message, Text):
            object.__setattr__(self, "_parts", self.message.parts)
            object.__setattr__(self, "message", str(self.message))

    @classmethod
    def of(
        cls,
        code: str,
        *parts: Part,
        units: Iterable[Hashable] = (),
        voids: bool = False,
        headline: str = "",
    ) -> "Finding":
        """Return a finding made from strings and remedies, joined as they are."""
        return cls(code, Text(*parts), tuple(units), voids, _headline=headline)

    @property
    def headline(self) -> str:
        """The finding in a few plain words."""
        return self._headline or _HEADLINES.get(self.code, self.code.replace("_", " ").capitalize())

    @property
    def text(self) -> Text:
        """The message with its remedies, unless `dataclasses.replace` has changed it since."""
        text = Text(*self._parts)
        return text if text == self.message else Text(self.message)

    @property
    def remedies(self) -> tuple[Remedy, ...]:
        """The options and calls that the message names."""
        return tuple(part for part in self.text.parts if not isinstance(part, str))

    def __str__(self) -> str:
        return printable(f"[{self.code}{', accepted' * self.accepted}] {self.message}")

    def __reduce__(self) -> tuple[Any, ...]:
        names = ("code", "units", "voids", "headline", *["accepted"] * self.accepted)
        return reduced(
            "Finding", {"parts": self.text.parts, **{n: getattr(self, n) for n in names}}
        )


@restores("Finding")
def _restore_finding(
    code: str, parts: Iterable[Part], accepted: bool = False, **rest: Any
) -> Finding:
    return replace(Finding.of(code, *parts, **rest), accepted=accepted)


def checked_codes(accept: Any) -> tuple[str, ...]:
    """Returns the codes that `accept=` names: none, one, or a collection of them."""
    if accept is None or isinstance(accept, str):
        accept = [accept] * (accept is not None)
    if not isinstance(accept, Collection):
        raise DataError(Option("accept"), f" takes a list of findings' codes, not {accept!r}.")
    for code in accept:
        if not isinstance(code, str) or code not in _HEADLINES:
            hint = nearest(code, _HEADLINES) or " A warning shows its code in square brackets."
            problem = f" names {code!r}, but no finding has that code."
            raise DataError(Option("accept"), problem, hint)
    return tuple(accept)


def with_accepted(findings: Iterable[Finding], codes: Collection[str]) -> tuple[Finding, ...]:
    """Returns the findings, those with these codes marked and no longer voiding the verdict."""
    return tuple(
        replace(found, voids=False, accepted=True) if found.code in codes else found
        for found in findings
    )


def warn(*parts: Part) -> None:
    if not restoring.get():
        warnings.warn(AdjustmentWarning(*parts), stacklevel=calling_frame()[1])


def announce(findings: Iterable[Finding]) -> None:
    for finding in findings:
        if finding.code in _RAISED and not finding.accepted:
            warn(f"[{finding.code}] ", finding.text)


def similar_labels(name: Hashable, labels: Iterable[Hashable]) -> list[Finding]:
    """A finding if labels, or a level of a MultiIndex, differ only as typing makes them."""
    if getattr(getattr(labels, "dtype", None), "kind", "O") not in "OUST":
        return []
    spellings: dict[tuple[int, str], dict[str, None]] = defaultdict(dict)
    for label in labels:
        for level, part in enumerate(label if isinstance(label, tuple) else (label,)):
            if isinstance(part, str):
                spellings[level, _skeleton(part)][str(part)] = None
    groups = [_side_by_side(group) for group in spellings.values() if len(group) > 1]
    if not groups:
        return []
    message = (
        f"In {name}, some labels differ only in case or spaces, punctuation or the form of their "
        f"letters, and count as different: {listing(groups, 4)}. If they mean the same, spell them "
        "alike in the data."
    )
    return [Finding("similar_labels", message)]


def _skeleton(label: str) -> str:
    if label.isascii() and label.isalnum():
        return label.lower()
    text = unicodedata.normalize("NFKC", label).casefold()
    text = _UNSEEN.sub("", _DASH.sub("-", text))
    return _LOOSE_MARK.sub("", text)


def _side_by_side(labels: Collection[str]) -> str:
    """Spelt out in escapes where they would look the same."""
    looks = {unicodedata.normalize("NFC", label) for label in labels}
    return " / ".join(map(repr if len(looks) == len(labels) else ascii, labels))
