"""Every public name has a docstring with an example, and every example in the package runs."""

import doctest
import pkgutil
from importlib import import_module

import pytest

import torchheng
from tests.release.interface import MODULES

PUBLIC = [(module, name) for module in MODULES for name in import_module(module).__all__]
SOURCES = [
    module.name
    for module in pkgutil.walk_packages(torchheng.__path__, "torchheng.")
    if module.name != "torchheng.__main__"
]


@pytest.mark.parametrize(("module", "name"), PUBLIC)
def test_a_public_name_has_an_example(module, name):
    assert ">>> " in getattr(import_module(module), name).__doc__


def with_examples(name):
    return [test for test in doctest.DocTestFinder().find(import_module(name)) if test.examples]


@pytest.mark.filterwarnings("ignore:::lightning")
@pytest.mark.parametrize("name", [name for name in SOURCES if with_examples(name)])
def test_the_examples_run(name, tmp_path, monkeypatch, points_here):
    points_here()
    monkeypatch.chdir(tmp_path)
    for test in with_examples(name):
        assert doctest.DocTestRunner().run(test).failed == 0
