"""No type checker can hold the protocols against SymPy, which has no types."""

import pytest
import sympy

from rgblocks.modeling.sympy_types import Expr, Symbol


@pytest.mark.parametrize(
    ("protocol", "example"), [(Expr, sympy.Symbol("x") ** 2), (Symbol, sympy.Symbol("x"))]
)
def test_sympy_has_what_the_protocol_states(protocol, example):
    methods = [name for name, member in vars(protocol).items() if callable(member)]
    stated = [*protocol.__annotations__, *methods]
    assert [name for name in stated if not hasattr(example, name)] == []
