import re
from html.parser import HTMLParser

import pytest
from hypothesis import given
from hypothesis import strategies as st

import adjformula as adj
from adjformula.present.formats.text import display_width
from tests import simulate

pytestmark = pytest.mark.usefixtures("few_draws")


def test_text_fits_100_columns_and_holds_every_warning(any_results):
    text = any_results.summary(max_units=None).as_text()
    assert max(map(len, text.splitlines())) <= 100
    assert "\x1b" not in text
    assert not re.search(r"\bnan\b|np\.float", text)
    for finding in any_results.warnings:
        assert f"[{finding.code}]" in text


def test_labels_stay_text_in_html(any_results):
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(any_results.summary(max_units=None)._repr_html_())
    assert not tags & {"script", "b"}
    assert "<script>alert(1)</script>" in texts


def test_labels_stay_text_in_latex(any_results):
    latex = any_results.summary(max_units=None).as_latex()
    assert r"50\%\_a \& b\#" in latex
    assert r"\input" not in latex
    assert not re.search(r"(?<!\\)[%$_#^]", latex.partition("\n")[2])


def test_many_units_show_the_best_and_the_worst():
    results = adj.adjust("y ~ x", simulate.units(60), unit="name")
    order = results.table().sort_values("rank").index.tolist()

    def shown(most):
        return re.findall(r"^(u\d+)  ", results.summary(max_units=most).as_text(), re.MULTILINE)

    assert shown(6) == order[:3] + order[-3:]
    assert shown(None) == order
    with pytest.raises(adj.DataError, match="max_units"):
        results.summary(max_units=0)


def test_the_case_level_summary_prints_the_tables_figures(exam):
    results = adj.two_way("normexam ~ standLRT + sex | school", exam, cov_type="auto")
    row = results.table().sort_values("rank").iloc[0]
    numbers = " +".join(f"{row[name]:.3f}" for name in ("raw_mean", "estimate", "lower", "upper"))
    line = rf"^{row.name} +{row['cases']} +{numbers} +better +1 +1-{row['rank_upper']}$"
    assert re.search(line, results.summary().as_text(), re.MULTILINE)


@given(st.integers(-15, 15), st.sampled_from([0, 1e6]))
def test_digits_suit_any_scale(power, shift):
    data = simulate.units(12)
    results = adj.adjust("y ~ x", data.assign(y=(data.y + shift) * 10.0**power), unit="name")
    text = results.summary().as_text()
    slope = float(re.search(r"^x +(\S+)", text, re.MULTILINE)[1])
    assert abs(slope - results.params["x"]) < 0.01 * results.bse["x"]
    assert max(map(len, text.splitlines())) <= 100


def test_long_and_wide_labels_stay_aligned():
    data = simulate.units(8).assign(
        name=["東京都立病院" * 9 + str(i) for i in range(4)] + list("abcd")
    )
    lines = adj.adjust("y ~ x", data, unit="name").summary().as_text().splitlines()
    start = lines.index("Units, best first:") + 2  # the headings of so wide a table take two lines
    assert lines[start].split()[-3:] == ["rank", "Rank", "+/-"]
    assert len({display_width(line) for line in lines[start : start + 9]}) == 1
    assert max(map(display_width, lines)) <= 100
