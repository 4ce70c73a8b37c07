import pytest
import sympy as sp

from affinery.derive.algebra.zero_test import vanishes

x, y = sp.symbols("x y", real=True)
f = sp.Function("f")


@pytest.mark.parametrize("size", [sp.Integer(1), sp.exp(300), sp.Integer(10) ** 90, sp.exp(-300), f(x)])
def test_rounding_in_the_numerical_trial_does_not_hide_an_identity(size):
    assert vanishes((size + x) * y - size * y - x * y)
    assert not vanishes((size + x) * y - size * y - x * y + x / 10**80)


def test_an_identity_is_found_although_it_is_not_real_at_the_trial_point():
    assert vanishes(sp.log(x**2 - 4) - sp.log(x - 2) - sp.log(x + 2))
