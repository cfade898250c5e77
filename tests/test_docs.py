import inspect
import re
import runpy

import pytest

import adjformula as adj
from adjformula.common.findings import _HEADLINES
from tests.pages import EXAMPLES, PAGES, ROOT, refreshed

PRINTED = {
    "exam_schools": "4,059 rows in 65 units",
    "hospital_deaths": "Of 54 units",
    "lecturer_ratings": "each of the 2,972 gets an effect",
    "mortality_monitoring": "30061 at 2025-11-01",
    "partial_performance": "Wrong signs: 9 of 25",
    "ranking_errors": "largest leverage 0.1215, ranking error at the end 7.25042",
    "survival_centres": "Of 13 centres",
    "school_districts": "Of 420 ranked units",
}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_prints_what_it_shows_and_its_links_lead_somewhere(page):
    text = page.read_text("utf-8")
    assert refreshed(page) == text
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.stem)
def test_an_example_runs(example, capsys):
    runpy.run_path(str(example))
    assert PRINTED[example.stem] in capsys.readouterr().out


def test_the_reference_has_every_public_name_and_signature():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in adj.__all__:
        item = getattr(adj, name)
        members = dir(item) if inspect.isclass(item) and not issubclass(item, Exception) else []
        for word in [name, *(member for member in members if not member.startswith("_"))]:
            assert re.search(rf"`{word}\b", text), word
        if inspect.isfunction(item):
            signature = inspect.signature(item)
            plain = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
            assert f"`{name}{inspect.Signature(plain)}`".replace("'", '"') in text


def test_every_warning_is_explained():
    text = (ROOT / "docs" / "warnings.md").read_text("utf-8")
    source = "".join(path.read_text("utf-8") for path in (ROOT / "adjformula").rglob("*.py"))
    in_use = {code for code in _HEADLINES if source.count(f'"{code}"') > 1}
    in_use |= set(re.findall(r'Finding(?:\.of)?\(\s*"(\w+)"', source))
    assert in_use <= set(_HEADLINES)  # or accept= would not know it
    assert set(re.findall(r"^\| `(\w+)`", text, re.MULTILINE)) == in_use
