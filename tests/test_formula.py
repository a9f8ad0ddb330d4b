import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fe2kind_cli import InputError
from fe2kind_cli.compiler.source import prelude
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.functions import FUNCTIONS
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.scope import Scope
from fe2kind_cli.formula.syntax import parse, spell
from fe2kind_cli.summation.compiled import PairLoop


def kernel(text, dimension=1):
    return Kernel(Scope(dimension).scalar(text), dimension)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1/2*4", 2),
        ("2*-3", -6),
        ("1 - 2 - 3", -4),
        ("1e3", 1000),
        ("2×π − 1", 2 * math.pi - 1),
        ("3²", 9),
        ("np.exp(1)", math.e),
        ("1 < 2 < 1.5", 0),
        ("1 < 2 and 3 ≥ 3", 1),
        ("max(1, 5, 3)", 5),
        ("sum([1, 2]^2)", 5),
        ("([[1, 2], [3, 4]] @ [1, 1])[1]", 7),
        ("norm([3, 4])", 5),
        ("det(inv(diag([2, 4])))", 0.125),
        ("-inf", -math.inf),
        ("+".join(["1"] * 3000), 3000),
    ],
)
def test_arithmetic(text, value):
    assert Scope().number(text) == pytest.approx(value)
    assert Scope().number(spell(parse(text)) if len(text) < 100 else text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("2x", 2, "2*x"),
        ("epx(x)", 1, "Did you mean 'exp'"),
        ("x + z", 5, "unknown name 'z'"),
        ("(x", 3, "')' is missing"),
        ("0,5*x", 2, "decimal comma"),
        ("x.real", 2, "not allowed"),
        ("__import__('os')", 12, "not allowed"),
        ("9^9^9^9", 4, "not a finite number"),
        ("normal_pdf(x, y)", 1, "mean, sd"),
        ("x[1]", 2, "index"),
        ("normal_pdf(x, y, -1)", 1, "must be positive"),
        ("(" * 100 + "x" + ")" * 100, 61, "nested"),
        ("|x|", 1, "abs"),
        ("log(-1)", 1, "NaN"),
        ("x if y else 1", 3, "where"),
    ],
)
def test_an_error_points_at_its_column(text, column, words):
    with pytest.raises(InputError, match=f"column {column} ") as error:
        kernel(text)
    assert words in str(error.value)


def test_limits_on_length_and_expansion():
    with pytest.raises(InputError, match="limit is 10,000"):
        kernel("x+" * 5001 + "x")
    with pytest.raises(InputError, match="operations"):
        kernel("sum(diag(x) @ diag(y) @ diag(x))", 100)


OWN_ARGUMENTS = {
    "expint": ["2", "0.1 + x*y"],
    "legendre": ["5", "0.1 + x*y"],
    "poisson_pmf": ["3", "0.1 + x*y"],
    "binomial_pmf": ["3", "7", "0.1 + x*y"],
    "negative_binomial_pmf": ["3", "1.5 + x", "0.1 + x*y"],
    "pareto": ["2 + x*y", "1.5 + x", "0.2 + y/7"],
    "truncated_normal": ["0.1 + x*y", "0.2 + y/7", "1.5 + x", "-y", "2 - y"],
}


@pytest.mark.parametrize("name", [name for name, function in FUNCTIONS.items() if function.elementwise])
def test_gradients_match_finite_differences(name):
    first = "1.2 + x*y" if name.endswith("cosh") else "0.1 + x*y"
    arguments = [first, "0.2 + y/7", "1.5 + x", "2 - y"][: FUNCTIONS[name].arguments.count(",") + 1]
    arguments = OWN_ARGUMENTS.get(name.removesuffix("_pdf").removesuffix("_cdf"), arguments)
    k = kernel(f"{name}({', '.join(arguments)})")
    x, y, h = np.array([0.31, 0.77]), np.array([0.52, 0.93]), 1e-6
    got = Program(derivatives(k.expression, k.x + k.y)).stacked([x], [y])
    want = [(k([x + h], [y]) - k([x - h], [y])) / (2 * h), (k([x], [y + h]) - k([x], [y - h])) / (2 * h)]
    np.testing.assert_allclose(got, want, rtol=1e-6, atol=1e-8)


def test_a_removable_hole_takes_its_limit():
    x = np.array([0.0, 0.7])
    np.testing.assert_allclose(kernel("sin(x - y)/(x - y)")([x], [x]), 1, rtol=1e-10)
    np.testing.assert_allclose(kernel("(1 - cos(x - y))/(x - y)^2")([x], [x]), 0.5, rtol=1e-10)


def test_the_logarithm_outlives_underflow():
    k = kernel("prod(normal_pdf(x, y, 1))", 20)
    assert k.log(np.full((20, 1), 50.0), np.zeros((20, 1)))[0] == pytest.approx(20 * stats.norm.logpdf(50))


def test_a_product_costs_one_exp_and_its_source_holds_nothing_of_the_config():
    def source(width):
        scope = Scope(6)
        scope.define("secret_name", width)
        formula = "exp(-secret_name*sum((x - y)^2)) * prod(normal_pdf(y, 0, 0.5) * normal_pdf(x, y, 2))"
        return PairLoop(Kernel(scope.scalar(formula), 6).expression, 6, True).loop.source.removeprefix(prelude())

    assert source(3.14159).count("exp(") == 1
    assert "secret" not in source(3.14159)
    assert source(3.14159) == source(2.71828)


PIECES = [
    *"xy()[],+-*/^@<>= .e0129π−",
    "exp",
    "where",
    "sum",
    "inv",
    "diag",
    "max",
    "inf",
    "1e308",
    "and",
    "mvnormal_pdf",
    "²",
]


@settings(max_examples=1500)
@given(
    st.one_of(st.text(max_size=20), st.lists(st.sampled_from(PIECES), max_size=14).map("".join)),
    st.sampled_from([1, 2]),
)
def test_any_text_builds_or_raises_our_error(text, dimension):
    try:
        built = kernel(text, dimension)
    except InputError as error:
        assert str(error)
    else:
        assert built(np.ones((dimension, 3)), np.zeros((dimension, 3))).shape == (3,)


def formulas(leaves):
    unary = [
        "exp(-({})^2)",
        "sin({})",
        "abs({})",
        "sqrt(1 + ({})^2)",
        "logistic({})",
        "erf({})",
        "log(2 + cos({}))",
        "-({})",
    ]
    binary = ["({}) + ({})", "({}) - ({})", "({}) * ({})", "({})/(2 + ({})^2)", "max({}, {})", "where(x < y, {}, {})"]
    return st.recursive(
        st.sampled_from(leaves),
        lambda inner: (
            st.builds(str.format, st.sampled_from(unary), inner)
            | st.builds(str.format, st.sampled_from(binary), inner, inner)
        ),
        max_leaves=7,
    )


@settings(max_examples=14)
@given(formulas(["x", "y", "x - 0.3*y", "x*y", "1.7"]), formulas(["x + y", "2*x - y"]))
@pytest.mark.slow
def test_numpy_and_compiled_values_agree(first, second):
    text = f"({first}) * ({second})"
    k, (x, y) = kernel(text), np.random.default_rng(0).normal(size=(2, 1, 37))
    total, gradient, _ = PairLoop(k.expression, 1, False)(x, y, threads=1)
    plain = Scope(1).scalar(text)
    want = Program([plain, *derivatives(plain, k.x)]).stacked(x[:, :, None], y[:, None, :])
    np.testing.assert_allclose(
        [total, gradient[0]], want.sum(axis=2), rtol=0, atol=1e-11 * np.abs(want).sum(axis=2).max() + 1e-200
    )
