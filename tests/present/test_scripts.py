"""Labels in scripts that a console or a font may lack."""

import io
import sys
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.font_manager import fontManager

import adjformula as adj
from tests import simulate

pytestmark = pytest.mark.usefixtures("few_draws")

# No real font has the Tangut script together with these rare Chinese characters.
RARE = "\U00017000\U00030000\U00030001"


def fitted(first):
    data = simulate.units(8).rename(columns={"x": "東"})
    data["name"] = [first, f"{first}.", *"bcdefg"]
    return adj.adjust("y ~ 東", data, unit="name")


def test_printing_to_a_cp1252_console_keeps_the_columns_aligned(monkeypatch):
    results, console = fitted("東京é"), io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    print(results, *results.warnings, results.summary(), sep="\n", flush=True)
    lines = console.buffer.getvalue().decode("cp1252").splitlines()
    rows = lines[lines.index("Units, best first:") + 1 :][:9]
    assert len(set(map(len, rows))) == 1
    assert sum(row.startswith(r"\u6771\u4eacé") for row in rows) == 2
    assert "東京é" in results.summary().as_text()


def drawn(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("form", ["plot", "report"])
def test_characters_that_no_font_has_get_one_warning(form, tmp_path):
    results = fitted(RARE)
    actions = {
        "plot": lambda: results.plot().figure.savefig(tmp_path / "plot.png"),
        "report": lambda: results.report(tmp_path / "report.html"),
    }
    (message,) = drawn(actions[form])
    assert "No installed font" in message


def test_an_installed_font_that_has_the_characters_is_used(tmp_path, monkeypatch):
    builder = FontBuilder(1000, isTTF=True)
    builder.setupGlyphOrder(names := [".notdef", "blank"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, RARE + "東"), "blank"))
    builder.setupGlyf({name: TTGlyphPen(None).glyph() for name in names})
    builder.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Rare Sans", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(tmp_path / "rare.ttf")
    monkeypatch.setattr(fontManager, "ttflist", list(fontManager.ttflist))
    fontManager.addfont(tmp_path / "rare.ttf")
    ax = fitted(RARE).plot()
    assert drawn(lambda: ax.figure.savefig(tmp_path / "plot.png")) == []
    assert RARE in [label.get_text() for label in ax.get_xticklabels()]
