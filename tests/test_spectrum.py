"""Which eigenvalues are found, singular values, and later eigenvalues in quantities."""

import numpy as np
import pytest

from fe2kind_cli import DeclinedError, InputError, SolveError, load, solve
from tests.known import assert_holds

MATRIX = np.array([[1, 2, 0, -1], [0.5, -4, 1, 0], [0, 1, 3, 2], [1, 0, -2, 2.5]])
WHOLE = {"integers": [0, 3]}
SIGNED = "2*sin(pi*x)*sin(pi*y) - 6*sin(2*pi*x)*sin(2*pi*y) + 4*sin(3*pi*x)*sin(3*pi*y)"  # eigenvalues 1, -3 and 2
TWO_TERMS = "6*sin(pi*x)*cos(2*pi*y) + 2i*sin(2*pi*x)*exp(4i*pi*y)/sqrt(2)"


@pytest.mark.parametrize(
    ("spectrum", "values"), [("largest", [-3, 2]), ("largest-real", [2, 1]), ("smallest-real", [-3])]
)
@pytest.mark.parametrize("axes", [1, 2])
def test_the_order_on_a_box(spectrum, values, axes):
    kernel = SIGNED if axes == 1 else SIGNED.replace("x", "x[0]").replace("y", "y[0]")
    solution = solve(kernel, [[0, 1]] * axes, modes=len(values), spectrum=spectrum)
    assert solution.converged
    assert solution.eigenvalues == pytest.approx(values, rel=1e-8)


def test_the_order_on_points_and_whole_numbers(tmp_path):
    (tmp_path / "sites.csv").write_text("x\n0\n1\n2\n3\n")
    truth = np.sort(np.linalg.eigvals(MATRIX).real)
    asked = {"parameters": {"M": MATRIX}, "modes": 2}
    lowest = solve("M[x, y]", WHOLE, spectrum="smallest-real", **asked)
    highest = solve("4*M[floor(x), floor(y)]", {"points": tmp_path / "sites.csv"}, spectrum="largest-real", **asked)
    assert lowest.eigenvalues == pytest.approx(truth[:2])
    assert highest.eigenvalues == pytest.approx(truth[:1:-1])


def test_a_positive_kernel_may_have_a_negative_end():
    solution = solve("normal_pdf(x, -0.6*y, 1)", ["-inf", "inf"], spectrum="smallest-real")
    assert solution.converged and solution.eigenvalues == pytest.approx([-0.6])
    with pytest.raises(SolveError, match="no eigenvalue with a negative real part"):
        solve("exp(-(x - y)^2)", [0, 1], spectrum="smallest-real")


def test_singular_functions_make_up_the_kernel_and_are_stored(tmp_path, cli):
    solution = solve(TWO_TERMS, [0, 1], modes=2, spectrum="singular", report={"norm": "integral(abs(left_u(x))^2)"})
    assert solution.singular_values == pytest.approx([3, 1]) and solution.eigenvalues is None
    assert_holds(solution.report["norm"], 1)
    solution.save("out")
    stored = load("out")
    terms = [stored.singular_values[j] * stored(0.3, j + 1) * stored.left(0.8, mode=j + 1) for j in range(2)]
    assert sum(terms) == pytest.approx(stored.equation.kernel([np.array([0.3])], [np.array([0.8])])[0])
    assert cli("eval", "out", "--left", "--mode", 2, "--at", 0.8).status == 0
    assert "nothing to draw" in cli("sample", "out").err


def test_singular_values_of_a_matrix_and_of_a_system():
    solution = solve("M[x, y]", WHOLE, parameters={"M": MATRIX}, modes=3, spectrum="singular")
    assert solution.singular_values == pytest.approx(np.linalg.svd(MATRIX)[1][:3])
    states, kernel = {"a": [0, 1], "b": "discrete"}, {"a from b": "3*x", "b from a": 2}
    system = solve(kernel, states=states, modes=2, spectrum="singular")
    assert system.singular_values == pytest.approx([2, 3**0.5])
    assert abs(system(0.5, 2, "a")) == pytest.approx(3**0.5 / 2)


def test_later_eigenvalues_have_errors_and_derivatives():
    asked = {"parameters": {"rho": 0.7}, "report": {"third": "eigenvalues[2]"}, "sensitivity": "rho", "modes": 3}
    solution = solve("normal_pdf(x, rho*y, 1)", ["-inf", "inf"], **asked)
    assert_holds(solution.report["third"], 0.49)
    assert solution.sensitivity["third"]["rho"] == pytest.approx(1.4, rel=1e-6)


def test_a_later_eigenvalue_may_be_complex_and_a_singular_value_has_a_derivative():
    truth = sorted(np.linalg.eigvals(MATRIX), key=lambda value: (-abs(value), -value.imag))[1]
    solution = solve("M[x, y]", WHOLE, parameters={"M": MATRIX}, modes=2, report={"second": "eigenvalues[1]"})
    assert_holds(solution.report["second"], truth)
    asked = {"report": {"second": "singular_values[1]"}, "sensitivity": "a", "parameters": {"a": 2}}
    singular = solve(f"a^2*({TWO_TERMS})", [0, 1], modes=2, spectrum="singular", **asked)
    assert singular.sensitivity["second"]["a"] == pytest.approx(4, rel=1e-6)
    assert singular.sensitivity["singular_value"]["a"] == pytest.approx(12, rel=1e-6)


def test_a_parameter_called_eigenvalues_keeps_its_meaning():
    solution = solve("1", [0, 1], parameters={"eigenvalues": [5, 7]}, report={"q": "eigenvalues[1]"})
    assert solution.report["q"]["value"] == 7


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"report": {"q": "eigenvalues[1]"}}, InputError, "'modes' says how many"),
        ({"report": {"q": "singular_values[0]"}}, InputError, "spectrum: singular"),
        ({"spectrum": "singular", "report": {"q": "mean"}}, InputError, "integral"),
        ({"spectrum": "singular", "solver": "smc"}, DeclinedError, "spectrum 'singular'"),
        ({"spectrum": "largest-real", "forcing": 1}, InputError, "eigenproblem"),
    ],
)
def test_mistakes(settings, error, words):
    with pytest.raises(error, match=words):
        solve("x + y", [0, 1], **settings)
