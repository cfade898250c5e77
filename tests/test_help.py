"""`help()`, `dir()` and Python's own errors are enough to find one's way."""

import doctest
import inspect
import subprocess
import sys

import pytest

import adjformula as adj

PUBLIC = {name: getattr(adj, name) for name in adj.__all__ if name != "__version__"}
CLASSES = [c for c in PUBLIC.values() if inspect.isclass(c) and not issubclass(c, Exception)]


def members(cls):
    return [name for name in dir(cls) if not name.startswith("_")]


def test_dir_shows_the_public_names_alone():
    assert dir(adj) == sorted(adj.__all__)


def test_every_public_name_and_member_has_a_docstring():
    bare = [name for name, item in PUBLIC.items() if not inspect.getdoc(item)]
    for cls in CLASSES:
        described = (name for name in members(cls) if name not in cls.__annotations__)
        bare += [f"{cls.__name__}.{n}" for n in described if not inspect.getdoc(getattr(cls, n))]
    assert bare == []


@pytest.mark.parametrize("name", ["two_way", "adjust", "build_design"])
def test_an_entry_points_example_runs(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried > 1
    assert not failed


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_a_wrong_argument_is_blamed_on_a_public_class(cls):
    for name in (name for name in members(cls) if inspect.isfunction(getattr(cls, name))):
        assert getattr(cls, name).__qualname__ == f"{cls.__name__}.{name}"


@pytest.mark.parametrize("word", ["--help", "--version", "--mistyped"])
def test_the_command_answers_these_without_numpy(word):
    command = [sys.executable, "-X", "importtime", "-m", "adjformula", word]
    imported = subprocess.run(command, capture_output=True, text=True).stderr
    assert "adjformula.cli.options" in imported
    assert "numpy" not in imported
