"""Warnings about the data's structure: dependent cases, weak adjustment and too many flags."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from adjformula.case_level.checks.dependence import Dependence
from adjformula.case_level.checks.weak_adjustment import WeakColumn
from adjformula.case_level.fitting.study import Study
from adjformula.common.findings import Finding
from adjformula.common.wording import listing, p_phrase, plain
from adjformula.remedies import Call, Option


def dependent_cases(study: Study, found: Dependence | None) -> Iterator[Finding]:
    if found is None or not found.check.fires:
        return
    test, check = found.test, found.check
    beyond = (
        "" if study.request.cluster is None else f", even with {study.request.cluster} allowed for"
    )
    yield Finding.of(
        "dependent_cases",
        f"Within each {study.units.name}, cases with the same {found.column} are alike{beyond} "
        f"(correlation {test.correlation:.2g} in groups of about {test.size:,.0f}, "
        f"{p_phrase(check.p_value)}). The design effect is {test.design_effect:.1f}, so the "
        f"intervals should be about {np.sqrt(test.design_effect):.1f} times as wide, and units are "
        "flagged by chance. Use ",
        Option("cluster", plain(found.column)),
        ".",
        voids=True,
    )


def weak_adjustment(
    study: Study, names: Sequence[str], weak: Sequence[WeakColumn]
) -> Iterator[Finding]:
    if not weak:
        return
    terms = dict(zip(study.columns.names, study.columns.terms, strict=True))
    worst, unit = weak[0], study.units.name
    name, term = names[worst.column], terms[names[worst.column]]
    others = [x for x in dict.fromkeys(terms[names[w.column]] for w in weak) if x != term]
    also = f" Much the same holds for {listing(others)}." * bool(others)
    harm = (
        f"The error of its slope makes a typical interval {worst.widening:,.1f} times as wide, and "
        "can move all the estimates and ranks together."
    )
    strays = study.labels[worst.strays]
    if len(strays):
        cause = (
            f"{name} is constant within every {unit} but {listing(strays)}, so its slope rests on "
            f"the cases there alone. {harm * (worst.widening > 1.1)}"
        )
        remedy = "If that is a slip, correct the data, take"
    else:
        cause = (
            f"Only {100 * worst.within:.2g}% of the variance of {name} lies within each {unit}, "
            f"and its slope is learnt from that alone. {harm}"
        )
        remedy = "If it describes whole units, take"
    yield Finding.of(
        "weak_adjustment",
        f"{cause.strip()}{also} {remedy} {term} out of the formula, and adjust for it afterwards "
        "with ",
        Call("adjust_units", repr(f"~ {term}")),
        ".",
        units=strays,
    )


def too_many(flagged: int, units: int) -> bool:
    """Among few units, those that differ are worth naming, and what is ordinary is hard to tell."""
    return units >= 25 and flagged >= max(units / 5, min(20, units / 2))


def many_flagged(flags: pd.Series) -> Iterator[Finding]:
    flagged, units = int(flags.isin(["better", "worse"]).sum()), int(flags.notna().sum())
    if too_many(flagged, units):
        yield Finding.of(
            "many_flagged",
            f"{flagged:,} of the {units:,} units ({flagged / units:.0%}) clearly differ from the "
            "average. Units this large differ for many reasons that no model holds, so the flag "
            "singles nobody out. To see which lie outside the ordinary variation, use ",
            Call("outliers"),
            ".",
        )
