"""What all results objects share: the summary, the plots and the report."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from adjformula.common.arguments import check_choice, check_count, check_fraction
from adjformula.common.findings import Finding
from adjformula.common.immutable import Immutable
from adjformula.errors import DataError
from adjformula.files.atomic import PathLike, check_writable, replacing
from adjformula.numerics.checks import Check
from adjformula.present.blocks import Content, in_voice
from adjformula.present.charts.axes import new_axes
from adjformula.present.charts.fonts import supply_fonts, warn_of_boxes
from adjformula.present.formats import report
from adjformula.present.formats.summary import Summary
from adjformula.remedies import Voice, worded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Public = TypeVar("Public", bound=type)


@dataclass(frozen=True)
class PlotKind:
    """`draw(description, ax, **options)`. A kind with a `caption` goes into the report."""

    draw: Callable[..., Any]
    caption: str = ""


class Results(Immutable, ABC):
    @property
    @abstractmethod
    def warnings(self) -> tuple[Finding, ...]: ...

    @abstractmethod
    def table(self) -> pd.DataFrame: ...

    @property
    def _description(self) -> Any:
        """What the plots are drawn from."""
        return self

    @abstractmethod
    def _content(self, max_units: int | None, alpha: float) -> Content: ...

    @abstractmethod
    def _plots(self) -> Mapping[str, PlotKind]:
        """The most useful comes first."""

    def _report_plots(self) -> list[PlotKind]:
        return [kind for kind in self._plots().values() if kind.caption]

    def summary(self, alpha: float = 0.05, max_units: int | None = 20) -> Summary:
        """The model, the best and worst units (`max_units=None` for all), and the warnings."""
        if max_units is not None:
            check_count("max_units", max_units)
        return Summary(self._content(max_units, check_fraction("alpha", alpha)))

    @property
    def plot_kinds(self) -> tuple[str, ...]:
        """The kinds that `plot` can draw of these results, the default first."""
        return tuple(self._plots())

    def plot(self, kind: str | None = None, *, ax: Any = None, **options: Any) -> "Axes":
        """Draw one of `plot_kinds` (by default the first) and return the matplotlib Axes."""
        kind = self.plot_kinds[0] if kind is None else kind
        check_choice("kind", kind, self.plot_kinds)
        draw = self._plots()[kind].draw
        if unknown := set(options) - set(_options(draw)):
            takes = ", ".join(_options(draw)) or "none"
            raise DataError(f"The {kind!r} plot has no option {min(unknown)!r}; it takes {takes}.")
        ax = draw(self._description, new_axes() if ax is None else ax, **options)
        warn_of_boxes(supply_fonts(ax))
        return ax

    def report(self, path: PathLike, alpha: float = 0.05) -> Path:
        """Write one self-contained HTML page, and return its path."""
        return write_report(self, path, alpha, str)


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
    return str(Summary(in_voice(results._content(max_units, alpha), voice)))


def write_report(results: Results, path: PathLike, alpha: float, voice: Voice) -> Path:
    check_writable(path)
    content = in_voice(results._content(None, check_fraction("alpha", alpha)), voice)
    pictures: list[report.Picture] = []
    for kind in results._report_plots():
        options = {"alpha": alpha} if "alpha" in _options(kind.draw) else {}
        draw = partial(kind.draw, results._description, **options)
        pictures.append((worded(kind.caption, voice), draw))
    page = report.render(content, pictures)
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return Path(path)


def _options(draw: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(draw).parameters)[2:]


def labelled(values: Any, index: pd.Index, name: str) -> pd.Series:
    """A copy, so that a user who changes it leaves the results as they are."""
    return pd.Series(values, index.copy(), name=name, copy=True)


def check_table(checks: Iterable[Check]) -> pd.DataFrame:
    rows = {c.name: (c.code, c.statistic, c.p_value, c.effect, c.fires) for c in checks}
    columns = ["code", "statistic", "p_value", "effect", "fires"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("test")
