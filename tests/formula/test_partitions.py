"""However a table is cut, passes over it give what the whole table gives."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adjformula as adj
from adjformula.formula.frames.model_frame import model_frame
from adjformula.formula.functions import statistics
from adjformula.formula.partitioned.passes import learn_by_passes
from adjformula.formula.partitioned.recipe import Recipe
from adjformula.formula.partitioned.source import Partition
from adjformula.formula.syntax.reading import read_formula
from tests.reference import close

RANDOM = np.random.default_rng(0)
ROWS = 240


def gaps(values, share=0.04):
    return pd.Series(values).mask(RANDOM.random(ROWS) < share)


CASES = pd.DataFrame(
    {
        "y": gaps(RANDOM.normal(size=ROWS)),
        "x": gaps(np.sort(RANDOM.lognormal(size=ROWS))),
        "z": RANDOM.normal(size=ROWS).astype("float32"),
        "k": np.sort(RANDOM.integers(1, 12, ROWS))[::-1],
        "g": gaps(np.sort(RANDOM.choice(list("abcd"), ROWS))[::-1]),
        "size": pd.Categorical(np.repeat(["M", "L", "S"], 80), ["S", "XS", "M", "L"]),
        "flag": gaps(RANDOM.random(ROWS) < 0.5),
        "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(RANDOM.integers(99, size=ROWS), "D"),
        "drg": RANDOM.permutation(ROWS) % 50,
        "unit": gaps(RANDOM.choice(list("pqrstu"), ROWS)),
        "w": RANDOM.integers(9, size=ROWS),
        "patient": gaps(RANDOM.integers(60, size=ROWS)),
    }
)
CUTS = [0, 0, 1, 4, 9, 90, 90, 170]


class Pieces:
    def __init__(self, frames):
        self.partitions = [Partition(i, f"part {i}", frame) for i, frame in enumerate(frames)]
        self.columns, self.passes = frames[0].columns, 0

    def summarise(self, name, columns, work):
        self.passes += 1
        parts = [work(Partition(p.number, p.place, p.frame[[*columns]])) for p in self.partitions]
        return functools.reduce(lambda a, b: pickle.loads(pickle.dumps(a)).merge(b), parts)


def split(data=CASES, cuts=CUTS):
    return [data.iloc[start:stop] for start, stop in zip(cuts, [*cuts[1:], None], strict=True)]


def learn(formula, frames, missing="drop", **options):
    table = Pieces(frames)
    reading = read_formula(formula, table.columns, None, case_level=True, **options)
    return Recipe(reading, learn_by_passes(reading, table, missing)), table


def check(formula, frames, data=CASES, **options):
    whole = model_frame(formula, data, case_level=True, hold_out=True, **options)
    recipe, table = learn(formula, frames, **options)
    parts, outline = [recipe.encode(part) for part in table.partitions], recipe.outline()
    assert outline.spec.names == whole.spec.names
    assert outline.findings == whole.findings
    assert outline.precision.tolist() == whole.precision.tolist()
    assert [i for part in parts for i in part.index] == whole.index.tolist()
    close(np.vstack([part.matrix for part in parts]), whole.matrix, 1e-10)
    for number, grouping in enumerate([whole.units, *whole.factors]):
        others = [[part.units, *part.factors][number] for part in parts]
        assert others[0].labels.tolist() == grouping.labels.tolist()
        assert np.concatenate([other.codes for other in others]).tolist() == grouping.codes.tolist()
    return whole, parts, table.passes


def capped(values):
    return np.minimum(values, 2)


@pytest.mark.parametrize(
    ("terms", "passes"),
    [
        ("log(x) + z + g * flag + size + day", 1),
        ("factor(k) + C(g, Sum) + ordered(size) + C(drg)", 1),
        ("capped(x) + g.isin(['a', 'c']) + np.where(z > 0, 'up', 'down')", 1),
        ("ifelse(z > 0, g, 'none') + ifelse(z > 0, flag, NA)", 1),
        ("scale(x) + center(z) + scale(cbind(x, k), center = 1)", 2),
        ("poly(x, 5) + poly(k, z, degree = 2) + quadratic(x, day) + poly(day, 3)", 2),
        ("I((x - mean(x)) / sd(x) + var(z) - min(k) * max(x, z) + sum(k) + sum(1:3))", 2),
        ("I(x / x.max() - np.mean(z) + k.std())", 2),
        ("cut(x, 3) + cut(z, quantile(z), include.lowest = TRUE) + I(day > median(day))", 2),
        ("cut(z, c(min(z), 0, max(z)))", 2),
        ("ns(x, 4) + bs(z, 5) + bs(k, knots = 5) + ns(z, 3, Boundary.knots = c(-1, 1))", 2),
        ("relevel(factor(g), 'c') + as.numeric(factor(k)) + as.numeric(size)", 2),
        ("factor(g, labels = 1:4) + C(drg, Treatment(7))", 2),
        ("interaction(g, size, flag)", 4),
        ("poly(scale(log(x - min(x) + 1)), 2)", 4),
    ],
)
def test_terms_learn_from_all_partitions(terms, passes):
    assert check(f"y ~ {terms} | unit", split())[2] == passes


@settings(max_examples=8)
@given(st.lists(st.integers(0, ROWS), max_size=4))
def test_any_cut_gives_the_same(cuts):
    check("y ~ ns(x, 2) + poly(k, 3) + g | size:unit + k", split(cuts=[0, *sorted(cuts)]))


@pytest.mark.parametrize("cluster", ["patient", "g", "day", "size"])
def test_weights_offsets_clusters_and_a_response_of_labels(cluster):
    formula = "ifelse(k > 3, 'well', 'ill') ~ z + offset(scale(x)) | unit"
    whole, parts, _ = check(formula, split(), weights="w", cluster=cluster)
    for name in ("weights", "offset"):
        close(np.concatenate([getattr(part, name) for part in parts]), getattr(whole, name))
    response = pd.concat([part.response_parts[0] for part in parts])
    assert response.cat.categories.tolist() == ["ill", "well"]
    assert response.tolist() == whole.response_parts[0].tolist()
    keys = np.concatenate([part.clusters for part in parts])
    assert (pd.factorize(keys)[0] == pd.factorize(whole.clusters)[0]).all()


def test_partitions_may_differ_in_their_types():
    data = CASES.assign(x=CASES.x.mask(CASES.index < 9), g=CASES.g.astype("category"))
    frames = [
        part.astype({"g": str, "unit": "category"})
        .astype({"g": "category"})
        .assign(g=part.g.cat.remove_unused_categories())
        .assign(**({"x": None} if part.x.isna().all() else {}))
        for part in split(data)
    ]
    check("y ~ log(x) + as.numeric(g) + g | unit", frames, data)


def test_quantiles_are_exact_when_the_values_outnumber_the_bins(monkeypatch):
    monkeypatch.setattr(statistics, "_BINS", 1)
    x = np.r_[RANDOM.standard_cauchy(3000), np.zeros(500), 1 + RANDOM.random(3000) * 1e-9]
    data = pd.DataFrame({"y": 1.0, "x": RANDOM.permutation(x), "unit": 1})
    for share in (0, 0.013, 0.25, 0.6, 1):
        recipe, table = learn(f"y ~ I(x - quantile(x, {share})) | unit", split(data, [0, 9, 4000]))
        assert recipe.encode(table.partitions[0]).matrix[0, 0] == data.x[0] - np.quantile(x, share)
        assert table.passes > 2


def ranked(values):
    return values.rank()


def centred(values):
    return values - values.mean()


@pytest.mark.parametrize(
    "term",
    ["ranked(x)", "z.cumsum()", "z.shift()", "I(z / len(z))", "cr(z, df = 3)", "centred(part)"],
)
def test_a_term_that_mixes_rows_is_refused_by_name(term):
    frames = [frame.assign(part=i) for i, frame in enumerate(split())]
    with pytest.raises(adj.FormulaError, match="depends on the other rows") as caught:
        learn(f"y ~ {term} | unit", frames)
    assert term in str(caught.value)


@pytest.mark.parametrize(
    ("term", "value", "options", "message"),
    [
        ("log(k)", -1, {}, r"log\(k\) is not a finite number in 1 row \(100 in part 6\)"),
        ("k", np.nan, {"missing": "raise"}, r"k are missing in 1 row \(100 in part 6\)"),
        ("k", "SUPP", {}, r"number in part 1, but of kind text in part 6: 'SUPP'.*--na"),
        ("as.character(k)", "SUPP", {}, "part 6"),
    ],
)
def test_a_bad_value_is_reported_with_its_partition(term, value, options, message):
    frames = split(CASES.assign(unit=CASES.drg))
    frames[6] = frames[6].assign(k=frames[6].k.astype(object).mask(frames[6].index == 100, value))
    with pytest.raises(adj.DataError, match=message):
        learn(f"z ~ {term} | unit", frames, **options)


def test_a_stray_word_in_a_column_of_text_is_located():
    data = CASES.assign(k=CASES.k.astype(str).mask(CASES.index == 100, "SUPP"))
    with pytest.raises(adj.DataError, match="also holds 'SUPP'.*in part 6"):
        learn("y ~ k | unit", split(data))


def test_no_rows_or_no_complete_row():
    with pytest.raises(adj.DataError, match="no rows"):
        learn("y ~ x | unit", [CASES[:0]] * 2)
    with pytest.raises(adj.DataError, match="No row is complete: of 240"):
        learn("y ~ scale(x) | unit", split(CASES.assign(x=np.nan)))
