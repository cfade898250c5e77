"""What the released versions offered is still offered, in the same way."""

import json

import pytest

from adjformula.cli.options import build_parser, spelt_out
from tests.released import make

CHANGED_DEFAULTS = {"two-way --cov-type": "'auto'"}


@pytest.fixture(params=["0.1.0", "0.2.0"])
def released(request):
    return lambda name: json.loads((make.HERE / request.param / f"{name}.json").read_bytes())


def test_every_name_keeps_its_arguments_and_defaults(released):
    now = make.python_surface()
    for name, parameters in released("python").items():
        assert name in now
        for position, (argument, kind, default) in enumerate(parameters or ()):
            if kind == "POSITIONAL_OR_KEYWORD":
                assert now[name][position] == [argument, kind, default], name
            else:
                assert [argument, default] in [[p[0], p[2]] for p in now[name]], name
        added = [p for p in now[name] or () if p[0] not in [old[0] for old in parameters or ()]]
        assert all(default is not None for _, _, default in added), name


def test_every_flag_keeps_its_values_and_default(released):
    now = make.command_surface(build_parser())
    for flag, old in released("commands").items():
        assert now[flag]["default"] in (old["default"], CHANGED_DEFAULTS.get(flag)), flag
        assert now[flag]["values"] == old["values"], flag
        assert not now[flag]["choices"] or set(old["choices"]) <= set(now[flag]["choices"]), flag


@pytest.mark.filterwarnings("ignore::adjformula.AdjustmentWarning")
def test_every_table_keeps_its_columns_and_every_plot_its_kind(released):
    pytest.importorskip("polars")
    fits = dict(make.fits(*make.tables()[:2]))
    now = make.table_surface(fits)
    assert fits["binomial"].plot("qq").has_data()  # no longer offered for yes or no, but drawn
    now["binomial.plot_kinds"].insert(now["binomial.plot_kinds"].index("leverage") + 1, "qq")
    for table, columns in released("tables").items():
        assert [name for name in now[table] if name in columns] == columns, table
        assert now[table][:1] == columns[:1], table


def test_every_abbreviation_of_a_flag_keeps_its_meaning(released):
    parser = build_parser()
    flags = [name.split() for name in released("commands") if " --" in name]
    for command, flag in flags:
        for short in (flag[:length] for length in range(3, len(flag))):
            rivals = [f for c, f in flags if c == command and f.startswith(short)]
            if rivals == [flag]:
                assert spelt_out([command, short], parser) == [command, flag]
