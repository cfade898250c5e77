"""What all results objects share: the summary, the plots and the report."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from adjformula.common.arguments import check_choice, check_count, check_fraction
from adjformula.common.findings import Finding, warn
from adjformula.common.immutable import Immutable
from adjformula.common.labels import chosen_units, unit_position
from adjformula.common.wording import listing
from adjformula.errors import AdjformulaError, DataError
from adjformula.files.atomic import PathLike, replacing
from adjformula.files.protection import check_spares_data
from adjformula.numerics.checks import Check
from adjformula.present.blocks import Content, in_voice
from adjformula.present.charts import naming
from adjformula.present.charts.axes import drawn_in, new_axes
from adjformula.present.charts.fonts import supply_fonts, warn_of_boxes
from adjformula.present.formats import report
from adjformula.present.formats.report import Picture
from adjformula.present.formats.summary import Summary
from adjformula.present.sheet_files import check_folder, file_names, make_folder
from adjformula.present.sheets import Sheet
from adjformula.present.words import Labels, Noun, Words
from adjformula.remedies import Voice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Public = TypeVar("Public", bound=type)


@dataclass(frozen=True)
class PlotKind:
    """`draw(description, ax, **options)`. A kind with a `caption` goes into the report.

    A kind with a `caveat` says nothing useful of these results. It is left out of `plot_kinds`,
    and drawn only with that warning.
    """

    draw: Callable[..., Any]
    caption: str = ""
    caveat: str = ""


class Results(Immutable, ABC):
    _words: Words = Words()

    @property
    @abstractmethod
    def warnings(self) -> tuple[Finding, ...]: ...

    @abstractmethod
    def table(self) -> pd.DataFrame: ...

    @property
    def _description(self) -> Any:
        """What the plots are drawn from."""
        return self

    @property
    def _unit_labels(self) -> pd.Index:
        return self.table().index

    @property
    def _names(self) -> Collection[str]:
        """The model's columns and terms, for which `labels=` may have words."""
        return ()

    def _in_words(self, words: Words) -> "Results":
        """Returns the same results with these `_words`, for the views to name columns by."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _words=words)
        return twin

    @abstractmethod
    def _content(self, max_units: int | None, alpha: float) -> Content: ...

    def _sheets(self, alpha: float) -> Callable[[int], Sheet]:
        """Returns what makes the sheet of the unit at a position."""
        raise DataError(f"{type(self).__name__} has no sheet for a single unit.")

    @abstractmethod
    def _plots(self) -> Mapping[str, PlotKind]:
        """The most useful comes first."""

    def _report_plots(self) -> list[PlotKind]:
        return [kind for kind in self._plots().values() if kind.caption]

    def summary(
        self,
        alpha: float = 0.05,
        max_units: int | None = 20,
        *,
        unit: Hashable | None = None,
        title: str | None = None,
        labels: Labels | None = None,
        noun: Noun | None = None,
    ) -> Summary:
        """Return the model, the best and worst units (`max_units=None` for all), and the warnings.

        unit:    the label of one unit, for that unit's own sheet, which names no other.
        title:   the heading.
        labels:  the words for each column, as in {"los": "Length of stay"}.
        noun:    the word for a unit, such as "school", or that and its plural as a pair.
        """
        edition = Edition.of(self, alpha, Words.of(title, labels, noun))
        return edition.summary(max_units, unit)

    def report(
        self,
        path: PathLike,
        alpha: float = 0.05,
        *,
        unit: Hashable | None = None,
        title: str | None = None,
        labels: Labels | None = None,
        noun: Noun | None = None,
    ) -> Path:
        """Write one self-contained HTML page and return its path. The options are `summary`'s."""
        return Edition.of(self, alpha, Words.of(title, labels, noun)).write_report(path, unit)

    def unit_reports(
        self,
        folder: PathLike,
        alpha: float = 0.05,
        *,
        title: str | None = None,
        labels: Labels | None = None,
        noun: Noun | None = None,
    ) -> pd.Series:
        """Write every unit's own sheet into the folder, and return the path for each unit."""
        return Edition.of(self, alpha, Words.of(title, labels, noun)).write_sheets(folder)

    def _repr_html_(self) -> str | None:
        try:
            return self.summary().as_html()
        except AdjformulaError:  # a notebook then shows the plain repr
            return None

    @property
    def plot_kinds(self) -> tuple[str, ...]:
        """The kinds that `plot` can draw of these results, the default first."""
        return tuple(name for name, kind in self._plots().items() if not kind.caveat)

    def plot(
        self,
        kind: str | None = None,
        *,
        ax: Any = None,
        highlight: Hashable | Iterable[Hashable] | None = None,
        title: str | None = None,
        labels: Labels | None = None,
        noun: Noun | None = None,
        **options: Any,
    ) -> "Axes":
        """Draw one of `plot_kinds` (by default the first) and return the matplotlib Axes.

        `highlight` rings and names one unit, or a list of them. The words are as in `summary`.
        """
        kind, kinds = self.plot_kinds[0] if kind is None else kind, self._plots()
        if not (isinstance(kind, str) and kind in kinds):
            check_choice("kind", kind, self.plot_kinds)
        takes = _options(draw := kinds[kind].draw)
        if unknown := set(options) - set(takes):
            offered = ", ".join(takes) or "none"
            raise DataError(
                f"The {kind!r} plot has no option {min(unknown)!r}; it takes {offered}."
            )
        if kinds[kind].caveat:
            warn(kinds[kind].caveat)
        told = _told(self, Words.of(title, labels, noun))
        chosen = None if highlight is None else chosen_units(self._unit_labels, highlight)
        if chosen is not None and "highlight" in takes:  # a kind that draws only some of the units
            options["highlight"] = chosen
        draw = partial(draw, told._description, **options)
        ax = drawn_in(told._words, draw, new_axes() if ax is None else ax)
        if chosen is not None:
            _highlight(ax, kind, self._unit_labels[chosen])
        warn_of_boxes(supply_fonts(ax))
        return ax


def _told(results: Results, words: Words) -> Results:
    if not words:
        return results
    return results._in_words(words.about(results._unit_labels, results._names))


def _highlight(ax: Any, kind: str, labels: pd.Index) -> None:
    if (absent := naming.highlight(ax, labels)) is None:
        raise DataError(f"The {kind!r} plot has no point for each unit, so none to highlight.")
    if len(absent):
        warn(f"The {kind!r} plot has no point for {listing(absent)}, so none to highlight.")


@dataclass(frozen=True)
class Edition:
    """Results at one level, in the client's words, and with remedies in a front end's voice."""

    results: Results
    told: Results
    alpha: float
    voice: Voice

    @classmethod
    def of(cls, results: Results, alpha: float, words: Words, voice: Voice = str) -> "Edition":
        return cls(results, _told(results, words), check_fraction("alpha", alpha), voice)

    @cached_property
    def units(self) -> pd.Index:
        return self.results._unit_labels

    def summary(self, max_units: int | None, unit: Hashable | None = None) -> Summary:
        if max_units is not None:
            check_count("max_units", max_units)
        content = self._content(max_units) if unit is None else self._sheet_of(unit).content
        return Summary(in_voice(content, self.voice))

    def write_report(self, path: PathLike, unit: Hashable | None = None) -> Path:
        check_spares_data(path, self.results, "report()")
        page = (self._content(None), self._pictures()) if unit is None else self._sheet_of(unit)
        return self._write(path, *page)

    def write_sheets(self, folder: PathLike) -> pd.Series:
        names, place = file_names(self.units), check_folder(folder)
        paths = []
        for position, name in enumerate(names):
            sheet = self._sheet(position)
            make_folder(place)  # only now, so that a refusal leaves nothing behind
            check_spares_data(place / name, self.results, "A sheet")
            paths.append(self._write(place / name, *sheet))
        return labelled(paths, self.units, "path")

    def _content(self, max_units: int | None) -> Content:
        content, words = self.told._content(max_units, self.alpha), self.told._words
        return words.applied(content, self.units) if words else content

    def _pictures(self) -> Iterator[Picture]:
        for kind in self.told._report_plots():
            options = {"alpha": self.alpha} if "alpha" in _options(kind.draw) else {}
            yield kind.caption, partial(kind.draw, self.told._description, **options)

    @cached_property
    def _sheets(self) -> Callable[[int], Sheet]:
        return self.told._sheets(self.alpha)

    def _sheet_of(self, unit: Hashable) -> Sheet:
        return self._sheet(unit_position(self.units, unit))

    def _sheet(self, position: int) -> Sheet:
        (content, pictures), words = self._sheets(position), self.told._words
        content = words.applied(content, self.units)
        title = f"{words.called(self.units[position])}: {content.title}"
        return Sheet(replace(content, title=title), pictures)

    def _write(self, path: PathLike, content: Content, pictures: Iterable[Picture]) -> Path:
        words = replace(self.told._words, title="")
        told = [(words.retold(text), partial(drawn_in, words, draw)) for text, draw in pictures]
        page = report.render(content, told, self.voice, words.retold)
        with replacing(path) as scratch:
            scratch.write_text(page, encoding="utf-8")
        return Path(path)


def public(cls: Public) -> Public:
    """Gives a public class its inherited methods under its own name, which Python's errors show."""
    for name in (name for name in dir(cls) if not name.startswith("_") and name not in vars(cls)):
        if isinstance(method := inspect.getattr_static(cls, name), FunctionType):
            own = FunctionType(
                method.__code__, method.__globals__, name, method.__defaults__, method.__closure__
            )
            own.__kwdefaults__, own.__qualname__ = method.__kwdefaults__, f"{cls.__name__}.{name}"
            update_wrapper(own, method, ("__module__", "__doc__", "__annotations__"))
            setattr(cls, name, own)
    return cls


def summary_text(results: Results, alpha: float, max_units: int | None, voice: Voice) -> str:
    return str(Edition.of(results, alpha, Words(), voice).summary(max_units))


def _options(draw: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(draw).parameters)[2:]


def labelled(values: Any, index: pd.Index, name: str) -> pd.Series:
    """A copy, so that a user who changes it leaves the results as they are."""
    return pd.Series(values, index.copy(), name=name, copy=True)


def check_table(checks: Iterable[Check]) -> pd.DataFrame:
    rows = {c.name: (c.code, c.statistic, c.p_value, c.effect, c.fires) for c in checks}
    columns = ["code", "statistic", "p_value", "effect", "fires"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("test")
