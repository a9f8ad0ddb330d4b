"""Special functions, distributions and complex numbers, against SciPy and NumPy."""

import re

import numpy as np
import pytest
from scipy import special, stats

from fe2kind_cli import DeclinedError, InputError, solve
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.foreign import SPELLINGS
from fe2kind_cli.formula.functions import FUNCTIONS
from fe2kind_cli.formula.program import Program
from fe2kind_cli.summation.compiled import PairLoop
from tests.test_formula import kernel

pytestmark = pytest.mark.slow


def matern(r, nu):
    z = np.sqrt(2 * nu) * r
    return np.exp((1 - nu) * np.log(2) - special.gammaln(nu) + nu * np.log(z) + np.log(special.kve(nu, z)) - z)


SPECIAL = {
    "bessel_j(0, x)": special.j0,
    "bessel_j(2.5, x)": lambda x: special.jv(2.5, x),
    "bessel_y(1, x)": special.y1,
    "bessel_y(0.3, x)": lambda x: special.yv(0.3, x),
    "bessel_i(3, -x)": lambda x: special.iv(3, -x),
    "bessel_k(1.2, x)": lambda x: special.kv(1.2, x),
    "airy_ai(x - 4)": lambda x: special.airy(x - 4)[0],
    "airy_ai_prime(x - 4)": lambda x: special.airy(x - 4)[1],
    "expint(1, x)": special.exp1,
    "expint(3, x)": lambda x: special.expn(3, x),
    "digamma(x)": special.digamma,
    "ellipk(1 - x)": lambda x: special.ellipk(1 - x),
    "ellipe(1 - x)": lambda x: special.ellipe(1 - x),
    "erfcx(x - 2)": lambda x: special.erfcx(x - 2),
    **{f"matern(x, {nu})": lambda x, nu=nu: matern(x, nu) for nu in (0.1, 0.5, 1, 1.5, 2.5, 3.7, 30)},
    "matern(1, x)": lambda x: matern(1, x),
}
LAWS = {
    "normal_{}(x, 1, 2)": stats.norm(1, 2),
    "lognormal_{}(x, 0.3, 0.7)": stats.lognorm(0.7, scale=np.exp(0.3)),
    "truncated_normal_{}(x, 1, 2, -1, 3)": stats.truncnorm(-1, 1, 1, 2),
    "truncated_normal_{}(x, -50, 1, 0, inf)": stats.truncnorm(50, np.inf, -50, 1),
    "exponential_{}(x, 2)": stats.expon(scale=0.5),
    "gamma_{}(x, 2.5, 2)": stats.gamma(2.5, scale=0.5),
    "chi2_{}(x, 3)": stats.chi2(3),
    "noncentral_chi2_{}(x, 3, 1.7)": stats.ncx2(3, 1.7),
    "noncentral_chi2_{}(x, 4, 0)": stats.chi2(4),
    "beta_{}(x, 2, 3.5)": stats.beta(2, 3.5),
    "weibull_{}(x, 1.7, 2)": stats.weibull_min(1.7, scale=2),
    "pareto_{}(x, 2.2, 0.5)": stats.pareto(2.2, scale=0.5),
    "uniform_{}(x, 0, 2)": stats.uniform(0, 2),
    "laplace_{}(x, 1, 2)": stats.laplace(1, 2),
    "cauchy_{}(x, 1, 2)": stats.cauchy(1, 2),
    "logistic_{}(x, 1, 2)": stats.logistic(1, 2),
    "student_t_{}(x, 4.3, 1, 2)": stats.t(4.3, 1, 2),
}


@pytest.mark.parametrize("text", SPECIAL)
def test_a_special_function_matches_scipy(text):
    x = np.geomspace(1e-3, 9, 57)
    np.testing.assert_allclose(kernel(text)([x]), SPECIAL[text](x), rtol=3e-11)


@pytest.mark.parametrize("kind", ["pdf", "cdf"])
@pytest.mark.parametrize("text", LAWS)
def test_a_distribution_matches_scipy(text, kind):
    x = np.linspace(-2.03, 4, 41)
    np.testing.assert_allclose(kernel(text.format(kind))([x]), getattr(LAWS[text], kind)(x), rtol=1e-11)


def test_every_density_of_one_variable_has_a_distribution_function():
    densities = [name for name in FUNCTIONS if name.endswith("_pdf") and FUNCTIONS[name].elementwise]
    assert {text.split("_{}")[0] + "_pdf" for text in LAWS} == set(densities)
    assert all(FUNCTIONS[name[:-3] + "cdf"].arguments == FUNCTIONS[name].arguments for name in densities)


@pytest.mark.parametrize(
    ("text", "x", "value"),
    [
        ("exp(-x)*bessel_i(0, x)", 1e5, special.i0e(1e5)),
        ("exp(-x)*bessel_i(2, x)", 1e12, (2e12 * np.pi) ** -0.5),
        ("exp(x)*bessel_k(0.3, x)", 1e4, special.kve(0.3, 1e4)),
        ("bessel_i(1, x)*bessel_k(1, x)", 1e4, special.i1e(1e4) * special.k1e(1e4)),
        ("exp(x)*expint(1, x)", 1e4, 1e-4 * (1 - 1e-4 + 2e-8 - 6e-12)),
        ("noncentral_chi2_pdf(x, 10, 1e6)", 1e6, stats.ncx2(10, 1e6).pdf(1e6)),
        ("noncentral_chi2_pdf(x, 2000, 1e-2)", 2000.0, stats.ncx2(2000, 1e-2).pdf(2000)),
        ("1 - gamma_cdf(x, 2, 1)", 100.0, 101 * np.exp(-100)),
        ("matern(x, 0.7)", 0.0, 1.0),
    ],
)
def test_extreme_arguments_neither_overflow_nor_cancel(text, x, value):
    assert kernel(text)([np.array([x])])[0] == pytest.approx(value, rel=1e-9, abs=0)


def test_compiled_values_and_gradients_are_numpys():
    terms = [*SPECIAL, *(text.format(kind) for text in LAWS if "-50" not in text for kind in ("pdf", "cdf"))]
    x, y = np.array([[0.3, 0.71]]), np.array([[0.1, 0.2, 0.25]])
    for start in (0, 1):
        k = kernel(" + ".join(re.sub(r"\bx\b", "(x + x*y)", term) for term in terms[start::2]))
        total, gradient, _ = PairLoop(k.expression, 1, False)(x, y, threads=1)
        want = Program([k.expression, *derivatives(k.expression, k.x)]).stacked(x[:, :, None], y[:, None, :])
        np.testing.assert_allclose([total, gradient[0]], want.sum(axis=2), rtol=1e-11)


@pytest.mark.parametrize("solver", [{"name": "wgf", "particles": 200, "steps": 100, "summation": "compiled"}, "rjmcmc"])
def test_the_monte_carlo_solvers_take_special_functions(solver):
    problem = {"kernel": "matern(x - y, 1.2)*bessel_i(1, 1 + x*y)/2", "domain": [0, 1], "forcing": "chi2_cdf(x + 1, 3)"}
    found = solve(**problem, solver=solver, seed=1)
    assert abs(found.mass - solve(**problem).mass) < 5 * found.stderr.mass < 0.03


def test_the_quadrature_knows_the_singularities():
    milne = solve("expint(1, abs(x - y))/2", [0, 1], forcing="(expint(2, x) + expint(2, 1 - x))/2")
    assert milne.converged and milne([0, 0.4]) == pytest.approx(1, abs=1e-9)
    typed, stable = (
        solve(f"ellipk({m})/(x + y)", [1, 2], forcing=1, lam=0.2)
        for m in ("4*x*y/(x + y)^2", "1 - ((x - y)/(x + y))^2")
    )
    assert typed.converged and typed.mass == pytest.approx(stable.mass, rel=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "(z + 2)*(z - 1j)/(z + 3)",
        *(f"{name}(z)" for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "abs", "conj")),
        "z**3 + z**-2 + z**0.3 + 2**z + z**z",
        "re(z)*im(z) + arg(z) + where(x > 0, z, 2.5j)",
    ],
)
def test_complex_formulas_match_numpy(text):
    x = np.array([-1.3, 0.4, 2.0])
    names = vars(np) | {"x": x, "z": x + 0.7j, "re": np.real, "im": np.imag, "arg": np.angle}
    np.testing.assert_allclose(kernel(re.sub(r"\bz\b", "(x + 0.7i)", text))([x]), eval(text, names), rtol=1e-13)


@pytest.mark.parametrize("text", ["x < 1i", "max(x, 1i)", "bessel_j(0, 1i*x)"])
def test_what_needs_real_numbers_says_so(text):
    with pytest.raises(InputError, match="needs real numbers"):
        kernel(text)


@pytest.mark.parametrize("solver", ["wgf", "rjmcmc"])
@pytest.mark.parametrize("change", [{"kernel": "1i*x"}, {"forcing": "1i"}, {"lam": "0.5i"}])
def test_particles_decline_a_complex_equation(solver, change):
    with pytest.raises(DeclinedError, match="complex"):
        solve(**{"kernel": 0.5, "domain": [0, 1], "forcing": 1} | change, solver=solver)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("dnorm(x, y, 1)", "normal_pdf(x, mean, sd)"),
        ("pnorm(x)", "normal_cdf(x, mean, sd)"),
        ("plogis(x)", "logistic(x)"),
        ("ifelse(x < y, 1, 0)", "where(condition, a, b)"),
        ("scipy.special.kv(1, x)", "bessel_k(nu, x)"),
        ("besselK(x, 1)", "bessel_k(nu, x). The order comes first"),
        ("exp1(x)", "expint(1, x)"),
        ("gampdf(x, 2, 3)", "gamma_pdf(x, a, 1/b)"),
        ("stats.norm.pdf(x, y, 1)", "normal_pdf(x, loc, scale)"),
        ("lognormalpdf(x, 0, 1)", "Did you mean 'lognormal_pdf'"),
        ("x*u(y)", "nonlinear"),
        ("u^2", "nonlinear"),
        ("exp(i*x)", "1i"),
    ],
)
def test_a_foreign_name_gets_our_spelling(text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        kernel(text)


@pytest.mark.parametrize("name", ["expi", "gamma_ppf", "qnorm", "erfi", "bessel_h", "log3", "mvnormal_cdf", "airy_bi"])
def test_a_different_function_is_never_suggested(name):
    with pytest.raises(InputError, match="The functions are"):
        kernel(f"{name}(x)")


def test_every_suggested_spelling_exists():
    assert {name for ours in SPELLINGS.values() for name in re.findall(r"(\w+)\(", ours)} <= FUNCTIONS.keys()


def test_parameters_stand_in_any_order_and_a_circle_is_named():
    top_down = {"k": "a*b", "a": "2*b", "b": "lambda/4"}
    assert solve("k", [0, 1], forcing=1, lam="c", parameters=top_down | {"c": 1})(0) == pytest.approx(8 / 7)
    with pytest.raises(InputError, match="circle: k uses a uses b uses k"):
        solve("k", [0, 1], parameters={"k": "a", "a": "b + 1", "b": "2*k"})


def test_a_new_word_takes_no_name_away():
    parameters = {"a": "e", "e": 2, "i": 3, "u": 5, "re": 7, "mass": 11, "matern": 13, "b": "e"}
    solution = solve("a*b*i*u*re*mass*matern", [0, 1], parameters=parameters)
    assert solution.eigenvalues == pytest.approx([np.e * 2 * 3 * 5 * 7 * 11 * 13])
    with pytest.raises(InputError, match=r"write 2\*i"):
        solve("2i", [0, 1], parameters=parameters)
