"""Fonts for labels in scripts that matplotlib's own font lacks, such as Chinese and Japanese."""

import contextlib
import functools
import unicodedata
from collections.abc import Collection
from typing import Any

from adjformula.common.findings import warn

_BOX = "\N{WHITE SQUARE}"


def supply_fonts(ax: Any) -> set[str]:
    """Gives the Axes' text further fonts where it needs them. Returns what no font has.

    Those characters become boxes here, or matplotlib would warn of each at every drawing.
    """
    from matplotlib import font_manager, rcParams
    from matplotlib.text import Text

    texts = [text for text in ax.findobj(Text) if not text.get_text().isascii()]
    if not texts:
        return set()
    families = list(rcParams["font.family"])
    missing = {c for text in texts for c in text.get_text() if unicodedata.category(c)[0] != "C"}
    for family in families:
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        missing -= _characters(path)
    if not missing:
        return set()
    further, missing = _fonts_for(frozenset(missing))
    boxes = dict.fromkeys(map(ord, missing), _BOX)
    for axis in (ax.xaxis, ax.yaxis):
        labels = [label.get_text() for label in axis.get_ticklabels()]
        if missing & set("".join(labels)):  # a formatter would write the old ones again
            axis.set_ticks(axis.get_ticklocs(), [label.translate(boxes) for label in labels])
    for text in texts:
        text.set(text=text.get_text().translate(boxes), fontfamily=[*families, *further])
    return missing


def warn_of_boxes(characters: Collection[str]) -> None:
    if characters:
        warn(
            f"No installed font has the characters {' '.join(sorted(characters)[:8])}"
            f"{' ...' if len(characters) > 8 else ''}, so plots show boxes in their place. "
            "Install one that does, such as Noto Sans CJK for Chinese, Japanese and Korean."
        )


def _fonts_for(characters: frozenset[str]) -> tuple[list[str], set[str]]:
    """Few families that have the characters, and the characters that none has."""
    from matplotlib.font_manager import fontManager

    _register_new_fonts()
    offers: dict[str, set[str]] = {}
    for font in sorted(fontManager.ttflist, key=lambda f: ("Sans" not in f.name, f.name)):
        # The "last resort" fonts claim every character, and draw boxes.
        is_real = "lastresort" not in font.name.replace(" ", "").lower()
        if is_real and font.style == "normal" and font.name not in offers:
            offers[font.name] = set(characters & _characters(font.fname))
    families, missing = [], set(characters)
    while missing & offers[best := max(offers, key=lambda name: len(missing & offers[name]))]:
        families.append(best)
        missing -= offers[best]
    return families, missing


@functools.cache
def _register_new_fonts() -> None:
    """matplotlib lists the system's fonts once, and never notices one installed later."""
    from matplotlib import font_manager

    known = {font.fname for font in font_manager.fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - known):
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            font_manager.fontManager.addfont(path)


@functools.lru_cache(maxsize=64)
def _characters(path: str) -> frozenset[str]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(map(chr, FT2Font(str(path)).get_charmap()))
    except (OSError, RuntimeError, ValueError):
        return frozenset()
