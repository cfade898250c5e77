"""compare_models, other packages' tables, and the commands."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.iolib.summary2 import summary_col

import adjformula as adj
from adjformula.cli.program import main
from tests.modelling.fits import fit
from tests.reference import close


def test_each_model_keeps_its_own_figures(cases):
    adjusted = fit("gaussian", "a + b | unit", cases, cov_type="auto")
    models = {"raw": adjusted.update(". ~ 1"), "adjusted": adjusted}
    comparison = adj.compare_models(models)
    table = comparison.table(0.1)
    for name, results in models.items():
        own = results.table(0.1)[["estimate", "rank", "flag"]]
        pd.testing.assert_frame_equal(table[name], own, check_dtype=False)
    changed = adjusted.compare().flag != models["raw"].compare().flag
    assert list(comparison.changed().index) == list(changed.index[changed]) != []
    text = " ".join(str(comparison.summary()).split())
    assert f"depends on the model for {changed.sum()} of 8 units" in text
    assert f"{adjusted.aic:.1f}" in text
    assert pickle.loads(pickle.dumps(comparison)).table(0.1).equals(table)


def test_models_of_other_rows_or_families(cases):
    counts = adj.two_way("visits ~ a | unit", cases, family="poisson", better="lower")
    fewer = counts.update(family="negbin", subset="unit > 0")
    comparison = adj.compare_models([counts, fewer])
    assert comparison.table().loc[0, "(2)"].isna().all()
    text = " ".join(str(comparison.summary()).split())
    assert "cannot be compared: they were fitted to different rows" in text
    assert "model (1) do not hold (overdispersed" in text
    for models, message in [
        ([counts], "two or more"),
        ([counts, counts.update(better="higher")], "opposite ways"),
        ([counts, counts.update(unit="g")], "no unit in common"),
    ]:
        with pytest.raises(adj.DataError, match=message):
            adj.compare_models(models)


def test_rankings_of_units_have_flags_only_with_standard_errors(cases):
    plain = adj.adjust("y ~ a", cases.head(30).assign(se=0.3))
    table = adj.compare_models([plain, known := plain.update(se="se")]).table()
    assert list(table["(1)"]) == ["estimate", "rank"]
    assert table["(2)"].flag.tolist() == known.compare().flag.tolist()
    assert "places apart" in str(adj.compare_models([plain, plain.update(". ~ b")]).summary())


def test_other_packages_make_tables_of_the_results(cases):
    models = [
        fit("gaussian", "a | unit", cases),
        fit("poisson", "a + b | unit", cases, cov_type="quasi"),
        adj.adjust("y ~ a", cases.head(30)),
    ]
    table = summary_col(models).tables[0]
    assert table.loc["a"].tolist() == [f"{model.params['a']:.4f}" for model in models]
    assert table.loc["R-squared"].iloc[0] == f"{models[0].rsquared:.4f}"
    cells = pytest.importorskip("maketables").ETable(models, model_stats=["N", "aic"]).df
    assert all(f"{m.params['a']:.3f}" in c for m, c in zip(models, cells.iloc[0], strict=True))


def test_statsmodels_gets_the_terms(schools):
    results = adj.adjust("read ~ ns(income, 3) * grades + english", schools, weights="w")
    handed = results.to_statsmodels()
    close(sm.stats.anova_lm(handed)[["sum_sq", "F"]], results.anova()[["sum_sq", "statistic"]])
    dropped = results.drop1()
    close(sm.stats.anova_lm(handed, typ=2).F[dropped.index], dropped.statistic)
    new = schools.head(3).assign(income=[10, np.nan, 30])
    close(pickle.loads(pickle.dumps(handed)).predict(new), results.predict(new))
    close(handed.predict(handed.model.data.orig_exog[:3]), results.fittedvalues[:3])


def test_the_commands_print_and_write_the_tables(cases, tmp_path, capsys):
    cases.to_csv(path := tmp_path / "cases.csv", index=False)
    flags = ["--drop1", "--explain", "--anova", "--versus", ". ~ . + B", "--cov-type", "classical"]
    out = tmp_path / "units.csv"
    assert main(["two-way", str(path), "y ~ a | unit", *flags, "--out", str(out)]) == 0
    printed, first = capsys.readouterr().out, adj.two_way("y ~ a | unit", cases)
    second = first.update(". ~ . + b")
    assert repr(first.drop1()) in printed
    assert repr(adj.anova(first, second)) in printed
    assert "Comparison of 2 models" in printed
    written = pd.read_csv(out)
    close(written["from a"], first.explain()["a"])
    close(written["estimate (2)"], second.effects().estimate)
    assert main(["adjust", str(path), "y ~ a", "--quantile", "0.5", "--drop1"]) == 2
    assert "leave out --bootstrap or --quantile" in capsys.readouterr().err
