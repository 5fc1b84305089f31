"""Every public name has a full docstring and real types, and every example in the source runs."""

import doctest
import inspect
import re
from importlib import import_module

import pytest
from cases import ROOT

import rcd_dist
from rcd_dist import plugin, testing

PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in (rcd_dist, plugin, testing)
    for name in module.__all__
    if inspect.isclass(value := getattr(module, name)) or inspect.isfunction(value)
    if value.__module__.startswith("rcd_dist")
}


def modules_with_examples():
    for file in sorted((ROOT / "rcd_dist").rglob("*.py")):
        if ">>> " in (source := file.read_text(encoding="utf-8")):
            name = ".".join(file.relative_to(ROOT).with_suffix("").parts)
            yield pytest.param(name, marks=[pytest.mark.slow] if "rcd_dist.run(" in source else [])


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_the_examples_run(name, request, monkeypatch, tmp_path):
    run = rcd_dist.run
    shared = lambda *given, **named: run(*given, **named, client=request.getfixturevalue("client"))  # noqa: E731
    monkeypatch.setattr(rcd_dist, "run", shared)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for examples in doctest.DocTestFinder().find(import_module(name), globs={}):
        (tmp_path / examples.name).mkdir()
        monkeypatch.chdir(tmp_path / examples.name)
        runner.run(examples)
    assert (runner.failures, runner.tries > 0) == (0, True)


def documented_names(docstring):
    """Those at the margin of numpydoc's sections of parameters and attributes."""
    sections = re.findall(
        r"^(?:Parameters|Attributes)\n-+\n(.*?)(?=^[\w ]+\n-+\n|\Z)", docstring, re.M | re.S
    )
    entries = re.findall(r"^([*\w][\w, *]*?)(?: :|$)", "\n".join(sections), re.M)
    return {name.lstrip("*") for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_fully_documented_and_typed(name):
    value = PUBLIC[name]
    docstring = inspect.cleandoc(value.__doc__)
    assert re.search(r"^Examples\n-+\n.*>>> ", docstring, re.M | re.S)
    assert inspect.isclass(value) or "\nReturns\n" in docstring
    if value is not rcd_dist.InputWarning:  # It has the signature of Python's own warnings.
        parameters = inspect.signature(value).parameters
        assert parameters.keys() - documented_names(docstring) == set()
        untyped = [
            key for key, own in parameters.items() if re.fullmatch(r"(typing\.)?Any", str(own.annotation))
        ]
        assert untyped == []
