"""The reference is made from the docstrings, so they must keep up with the signatures."""

import inspect
import re

import pytest

import thermohydraulic_mpc as th

BLOCKS = [
    kind
    for kind in (getattr(th, name) for name in th.__all__)
    if inspect.isclass(kind) and th.Component in kind.__mro__[1:] and "__init__" in vars(kind)
]


@pytest.mark.parametrize("kind", BLOCKS, ids=lambda kind: kind.__name__)
def test_a_block_describes_each_of_its_arguments(kind):
    section = inspect.getdoc(kind).partition("\nArgs:\n")[2].partition("\n\n")[0]
    described = re.findall(r"^    \**(\w+): ", section, re.MULTILINE)
    assert sorted(described) == sorted(
        inspect.signature(kind.__init__).parameters.keys() - {"self"}
    )
