"""Formulas as people type them keep their digits, and rounding is named where they cannot."""

from decimal import Decimal, getcontext

import numpy as np
import pytest

from fe2kind_cli import InputError, solve
from fe2kind_cli.summation.compiled import PairLoop
from tests.test_formula import kernel

getcontext().prec = 400


def sinh(a):
    return (a.exp() - (-a).exp()) / 2


@pytest.mark.parametrize(
    ("text", "exact", "x"),
    [
        ("2 - (1 + exp(-2*x))", lambda x: 1 - (-2 * x).exp(), 1e-13),
        ("3*x - 3*x*exp(-x)", lambda x: 3 * x * (1 - (-x).exp()), 1e-12),
        ("exp(x) - exp(-2*x)", lambda x: x.exp() - (-2 * x).exp(), 1e-12),
        ("1 - 1/(1 + exp(-x))", lambda x: 1 - 1 / (1 + (-x).exp()), 60.0),
        ("1 - logistic(x)", lambda x: 1 - 1 / (1 + (-x).exp()), 60.0),
        ("1 - tanh(x)", lambda x: 2 / (1 + (2 * x).exp()), 30.0),
        ("sqrt(4 + x) - 2", lambda x: (4 + x).sqrt() - 2, 1e-14),
        ("cosh(x) - 1", lambda x: (x.exp() + (-x).exp()) / 2 - 1, 1e-9),
        ("log(1 + x^2)", lambda x: (1 + x * x).ln(), 1e-9),
        ("log(((x + 2)^2 + 9)/((x - 2)^2 + 9))", lambda x: (((x + 2) ** 2 + 9) / ((x - 2) ** 2 + 9)).ln(), 1e-11),
        ("log(1 + exp(x))", lambda x: (1 + x.exp()).ln(), 800.0),
        ("exp(x)/(1 + exp(x))", lambda x: x.exp() / (1 + x.exp()), 800.0),
        ("exp(-x)*sinh(x - 1)", lambda x: (-x).exp() * sinh(x - 1), 2000.0),
        ("sinh(x)/sinh(x + 1)", lambda x: sinh(x) / sinh(x + 1), 2000.0),
        ("x^150*exp(-x)", lambda x: x**150 * (-x).exp(), 1000.0),
        ("gamma(x + 1)/gamma(x)", lambda x: x, 200.0),
        ("(exp(-x) + exp(-2*x))^0.01", lambda x: ((-x).exp() + (-2 * x).exp()) ** Decimal("0.01"), 900.0),
    ],
)
def test_a_formula_keeps_its_digits(text, exact, x):
    assert kernel(text)([np.array([x])])[0] == pytest.approx(float(exact(Decimal(x))), rel=1e-11, abs=0)


@pytest.mark.parametrize("text", ["floor(x/49)", "x/49 >= 1", "x/49 == 1", "ceil(-x/49) + 2"])
def test_a_division_under_a_step_is_exact(text):
    assert kernel(text)([np.array([49.0])])[0] == 1


@pytest.mark.parametrize(
    "text",
    [
        "(normal_pdf(x, y/2, 0.05) + normal_pdf(x, -y/2, 0.05))^0.01",
        "max(normal_pdf(x, y/2, 0.05), normal_pdf(x, -y/2, 0.05))^0.01",
        "1000 + log(max(normal_pdf(x, y/2, 0.05), normal_pdf(x, -y/2, 0.05)))",
    ],
)
def test_the_compiled_exponential_has_no_floor_under_a_power(text):
    k, x, y = kernel(text), np.array([[1.80, 1.85, 1.88]]), np.array([[0.0, 0.02]])
    np.testing.assert_allclose(PairLoop(k.expression, 1, False)(x, y, threads=1)[0], k.matrix(x, y).sum(axis=1))


@pytest.mark.slow
def test_cancellation_that_no_rule_removes_is_named():
    solution = solve("(x + y + 1e9)^2 - 1e18 - 2e9*(x + y)", [0, 1], forcing=1, lam=0.1)
    assert not solution.converged
    assert solution.warning_codes[0] == "rounding" and "in the formulas" in solution.warnings[0]


def test_a_removable_hole_that_no_rule_knows_is_integrated():
    typed = solve("(x - y - sin(x - y))/(x - y)^3", [0, 1], forcing=1, solver={"name": "nystrom", "tolerance": 1e-6})
    series = solve("1/6 - (x-y)^2/120 + (x-y)^4/5040 - (x-y)^6/362880 + (x-y)^8/39916800", [0, 1], forcing=1)
    assert typed.converged and abs(typed.mass - series.mass) < typed.errors.mass + 1e-10


def test_an_overflow_is_named():
    with pytest.raises(InputError, match="overflows"):
        solve("sin(exp(1000*x*y))", [0, 1], forcing=1)
