"""A bend or an interaction: in a formula, and in words."""

import keyword
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from adjformula.common.wording import listing, p_phrase
from adjformula.formula.functions.bases import ADDING_FUNCTIONS
from adjformula.formula.functions.dialect import CONSTANTS
from adjformula.formula.syntax import lexicon

_MOST_NAMED = 4


class AddedTerm(NamedTuple):
    """The bend of one covariate, or the interaction of two, with `df` for each number."""

    sources: tuple[str, ...]
    df: int

    @classmethod
    def read(cls, source: str) -> "AddedTerm | None":
        """Returns the term that a call of bend() or joint() stands for, or else None."""
        function, arguments = lexicon.outer_call(source) or ("", [])
        if function not in ADDING_FUNCTIONS:
            return None
        count = 1 if function == "bend" else 2
        df = "".join(arguments[count:]).rpartition("=")[2].strip() or ("3" if count == 1 else "1")
        return cls(tuple(arguments[:count]), int(df)) if df.isdecimal() else None

    @property
    def key(self) -> frozenset[str]:
        return frozenset(self.labels)

    @property
    def labels(self) -> list[str]:
        return [lexicon.bare_name(source) or source for source in self.sources]

    @property
    def source(self) -> str:
        names = [written(n) if (n := lexicon.bare_name(s)) else s for s in self.sources]
        if len(names) == 1:
            return f"bend({names[0]}, {self.df})"
        return f"joint({', '.join(names)}{f', {self.df}' * (self.df > 1)})"

    @property
    def short(self) -> str:
        """Its source, without the long formula of a risk score."""
        return f"bend(risk score, {self.df})" if is_risk_score(self.sources[0]) else self.source

    @property
    def words(self) -> str:
        if len(self.sources) == 1:
            is_sum = is_risk_score(self.sources[0])
            return f"a bend in {'the sum of all effects' if is_sum else self.labels[0]}"
        return f"an interaction of {self.labels[0]} with {self.labels[1]}"


def written(column: str) -> str:
    """Returns a column's name as a formula must write it."""
    is_name = column.replace(".", "_").isidentifier() and not column.startswith(".")
    is_taken = keyword.iskeyword(column) or column in CONSTANTS
    return column if is_name and not is_taken else f"`{column}`"


def as_term(source: str) -> str:
    """Returns a variable as it can stand beside others: a name, a call, or else within I()."""
    if name := lexicon.bare_name(source):
        return written(name)
    return source if lexicon.outer_call(source) else f"I({source})"


def is_risk_score(source: str) -> bool:
    """Whether this is a weighted sum of several covariates, as `flexible=True` writes one."""
    return bool(re.match(r"I\(-?[0-9][0-9.e+-]* \* ", source)) and source.count(" * ") > 3


def present_terms(sources: Iterable[str]) -> Mapping[frozenset[str], int]:
    """Returns the degrees of freedom of the bends and interactions among these variables."""
    found = sorted(filter(None, map(AddedTerm.read, sources)), key=lambda term: term.df)
    return {term.key: term.df for term in found}


def with_terms(formula: str, terms: Sequence[AddedTerm]) -> str:
    """Returns the formula with these terms, each in place of any coarser one of its kind."""
    response, right = lexicon.split_outside_brackets(formula, "~")
    covariates, *bar = lexicon.split_outside_brackets(right, "|")
    parts, added = lexicon.split_outside_brackets(covariates, "+"), {t.key: t for t in terms}
    for position, old in enumerate(map(AddedTerm.read, parts)):
        if old and old.key in added:
            parts[position] = added.pop(old.key).source
    parts += [term.source for term in sorted(added.values(), key=lambda t: len(t.sources))]
    return f"{response} ~ {' | '.join([' + '.join(parts), *bar])}".strip()


def what_is_missed(patterns: Sequence[str], p_value: float) -> str:
    """Returns the sentence, without its stop, that opens every `misspecified` finding."""
    return f"The formula misses {listing(patterns, _MOST_NAMED)} ({p_phrase(p_value)})"
