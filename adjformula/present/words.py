"""The client's own words: a title, names for the columns, and a noun for the units."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from adjformula.common.findings import warn
from adjformula.common.wording import label_text, listing, nearest
from adjformula.errors import DataError
from adjformula.present.blocks import Content, Table, rewritten
from adjformula.remedies import Option, Text

Labels = Mapping[Any, str]
Noun = str | tuple[str, str]

_UNIT = r"(?P<article>\b[Aa] )?\b(?P<unit>[Uu]nits?)\b(?![=_])(?P<owner>'s\b|'(?=\s))?"
# Here the word is no hospital or school. In quotes, it is a column.
_OTHER_SENSES: tuple[str, ...] = ("units of exposure", "unit of exposure", "own units")
_OTHER_SENSES += ('"unit"', '"units"', '"Unit"', '"Units"')
_CODE_FACTS = ("Formula", "Subset")
_LITERALS = r"""\[[^\]]*\]|"[^"]*"|'[^']*'"""


@dataclass(frozen=True)
class Words:
    """Views write "unit" and "units", and `retold` puts the noun in their place. It leaves alone
    the `kept` texts, which are the user's own, such as the label "Stroke unit". Views word a
    column with `name`, since in running text a column such as "time" cannot be told from a word.
    """

    title: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    noun: str = ""
    plural: str = ""
    kept: tuple[str, ...] = ()

    @classmethod
    def of(cls, title: Any = None, labels: Any = None, noun: Any = None) -> "Words":
        """Returns the checked options of `summary`, `report` and `plot`."""
        if title is not None and not _is_text(title):
            raise DataError(Option("title"), f" takes some text, not {title!r}.")
        labels = labels.to_dict() if isinstance(labels, pd.Series) else labels
        if labels is not None and not (
            isinstance(labels, Mapping) and all(map(_is_text, labels.values()))
        ):
            raise DataError(
                "labels takes the words for each column, as in {'los': 'Length of stay'}, not "
                f"{labels!r}."
            )
        names = {str(column): words for column, words in (labels or {}).items()}
        return cls(title or "", names, *_forms(noun))

    def __bool__(self) -> bool:
        return bool(self.title or self.labels or self.noun)

    def about(self, units: pd.Index, names: Collection[str]) -> "Words":
        """Returns the words for a model with these units, and these columns, terms and levels."""
        self._check_labels(names)
        if not self.noun:
            return self
        levels = re.findall(r"\[(?:T\.)?([^\]]*)\]", " ".join(names))
        own = [*map(label_text, units), *names, *levels]
        kept = {text for text in own if re.search(_UNIT, text) and not re.fullmatch(_UNIT, text)}
        return replace(self, kept=tuple(kept))

    def _check_labels(self, names: Collection[str]) -> None:
        """One dictionary may serve many models, so a column that is not in this one is no error."""
        if not names or not self.labels:
            return
        free = [name for name in names if self.name(name) == name and name not in self.labels]
        unused = [key for key in self.labels if not any(_occurs(key, name) for name in names)]
        if len(unused) == len(self.labels):
            hint = nearest(unused[0], names) or f" It has {listing(names, quote=True)}."
            raise DataError(
                Option("labels"),
                f" names {listing(unused, quote=True)}, which the model lacks.{hint}",
            )
        for key in unused:
            if hint := nearest(key, [name for name in free if _is_alike(key, name)]):
                warn(Option("labels"), f" names {key!r}, which the model lacks.{hint}")

    def name(self, source: Any) -> str:
        """Returns a column, a term or a coefficient's name, with the labels for its columns."""
        source = str(source)
        if source in self.labels or not self.labels or re.fullmatch(_UNIT, source):
            name = self.labels.get(source, source)
            return f'"{name}"' if self.noun and re.fullmatch(_UNIT, name) else name
        keys = _any_of(self.labels)
        pattern = (
            rf"(?<![\w.])(?:(?:C|factor|as\.factor)\(`?({keys})`?\)|`?({keys})`?(?![\w.(]))"
            rf"|{_LITERALS}"
        )
        named = re.sub(pattern, lambda m: self.labels.get(m[1] or m[2], m[0]), source)
        return source if named == source else re.sub(r"\[T\.([^\]]*)\]", r" (\1)", named)

    def names(self, sources: Iterable[Any], most: int = 12) -> str:
        """Returns 'a, b and c', with each name once."""
        return listing(dict.fromkeys(map(self.name, sources)), most)

    def called(self, label: Any) -> str:
        """Returns a unit's label as a heading, with the noun before a bare number or code."""
        text = label_text(label)
        is_a_name = re.search(r"[^\W\d_]{3}|[^\x00-\x7f]", text)
        return text if is_a_name else f"{capitalised(self.noun or 'unit')} {text}"

    def retold(self, text: str) -> str:
        """Returns the text with the noun for "unit", and with its remedies as they are."""
        if isinstance(text, Text):
            return Text(*(self.retold(p) if isinstance(p, str) else p for p in text.parts))
        if not self.noun:
            return text
        kept = [k for k in (*self.kept, *self.labels.values(), *_OTHER_SENSES) if k in text]
        kept = [k for k in kept if not re.fullmatch(_UNIT, k)]
        return re.sub(
            rf"(?:{_any_of(kept)})(?!\w)|{_UNIT}" if kept else _UNIT, self._noun_for, text
        )

    def _noun_for(self, found: re.Match[str]) -> str:
        if not (unit := found["unit"]):
            return found[0]
        word = self.plural if unit.endswith("s") else self.noun
        if unit[0] == "U":
            word = capitalised(word)
        if found["owner"]:
            word += "'" if unit.endswith("s") and word.endswith("s") else "'s"
        article = found["article"] and f"{found['article'][0]}{'n' * _takes_an(word)} "
        return f"{article or ''}{word}"

    def applied(self, content: Content, units: pd.Index) -> Content:
        """Returns what a summary or a report says about these units, in these words."""
        corner = " / ".join(str(name) for name in units.names if name is not None)
        heading = " / ".join(self.name(name) for name in units.names if name is not None)
        if self.noun and units.nlevels == 1 and corner not in self.labels:
            heading = "Unit"

        def table(old: Table) -> Table:
            if old.lists_terms:
                return replace(old, rows=tuple((self.name(row[0]), *row[1:]) for row in old.rows))
            is_of_units = bool(corner) and old.headers[0] == corner
            return replace(old, headers=(heading, *old.headers[1:])) if is_of_units else old

        code = {name: content.facts[name] for name in _CODE_FACTS if name in content.facts}
        content = replace(
            content,
            details=[*map(table, content.details)],
            units=table(content.units),
            further=[*map(table, content.further)],
        )
        content = rewritten(content, self.retold)
        facts = {self.retold(name): code.get(name, text) for name, text in content.facts.items()}
        return replace(content, title=self.title or content.title, facts=facts)


def capitalised(text: str) -> str:
    """Returns the text with a capital first letter, and the others as they are."""
    return text[:1].upper() + text[1:]


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _any_of(texts: Iterable[str]) -> str:
    return "|".join(map(re.escape, sorted(texts, key=len, reverse=True)))


def _occurs(key: str, source: str) -> bool:
    return bool(re.search(rf"(?<![\w.]){re.escape(key)}(?![\w.(])", source))


def _is_alike(key: str, name: str) -> bool:
    """Tells whether the two differ as a slip of the finger makes them."""
    first, second = key.casefold(), name.casefold()
    common = sum(min(first.count(letter), second.count(letter)) for letter in set(first))
    return first == second or common >= max(len(first) - 1, len(second) - 1, 4)


def _forms(noun: Any) -> tuple[str, str]:
    if noun is None:
        return "", ""
    if _is_text(noun):
        return noun.strip(), _plural(noun.strip())
    if isinstance(noun, tuple | list) and len(noun) == 2 and all(map(_is_text, noun)):
        return noun[0].strip(), noun[1].strip()
    raise DataError(
        "noun takes the word for one unit, such as 'school', or that and its plural, such as "
        f"('person', 'people'), not {noun!r}."
    )


def _plural(noun: str) -> str:
    head, of, rest = noun.partition(" of ")
    if re.search(r"[^aeiouA-Z]y$", head):
        return f"{head[:-1]}ies{of}{rest}"
    return f"{head}{'es' if re.search(r'(s|x|z|ch|sh)$', head) else 's'}{of}{rest}"


def _takes_an(word: str) -> bool:
    """Goes by the sound: an area, a university, an NHS trust, a GP practice."""
    if re.match(r"[A-Z]{2}", word):
        return word[0] in "AEFHILMNORSX"
    return bool(re.match(r"(?i)(?!uni|us[eu]|uti|uro|eu|one)[aeiou]|hour", word))
