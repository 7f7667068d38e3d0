"""Every released name is still there, and still takes the calls that it took."""

import importlib
import inspect
from functools import reduce
from pathlib import Path

import pytest

LINES = Path(__file__).with_name("names.txt").read_text().splitlines()
VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
# Scaling b by the length of a vector that was only rounded gave wrong results.
# A kernel that kept the volumes lost their gradient table without a word.
CORRECTED = {"scale_bvalues": None, "same_volumes": None}


@pytest.mark.parametrize("line", [line for line in LINES if not line.startswith("#")])
def test_name(line):
    path, _, parameters = line.partition("(")
    package, name = path.split(":")
    module = importlib.import_module(package)
    assert name.split(".")[0] in module.__all__
    found = reduce(getattr, name.split("."), module)
    if parameters:
        released = inspect.signature(eval(f"lambda {parameters[:-1]}: None"))
        assert_compatible(released.parameters, inspect.signature(found).parameters)


def assert_compatible(released, now):
    for position, old in enumerate(released.values()):
        if old.kind in VARIADIC:
            assert old.kind in [new.kind for new in now.values()]
            continue
        new = now[old.name]
        assert new.kind in (old.kind, new.POSITIONAL_OR_KEYWORD)
        if old.kind is not old.KEYWORD_ONLY:
            assert list(now).index(old.name) == position
        if old.default is ...:
            assert new.default is not new.empty
        elif old.default is not old.empty:
            assert new.default == CORRECTED.get(old.name, old.default)
    for name in now.keys() - released.keys():
        assert now[name].kind in VARIADIC or now[name].default is not now[name].empty
