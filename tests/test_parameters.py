"""Parameters that are functions, and parameters from files."""

from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from fe2kind_cli import InputError, load, solve
from tests.known import assert_holds

KNOTS, VALUES = np.array([0, 0.3, 0.35, 0.8, 1]), np.array([1, 2, 0.5, 0.7, 1.5])
RATES = "size,rate\n" + "".join(f"{knot},{value}\n" for knot, value in zip(KNOTS, VALUES, strict=True))
INTEGRALS = {
    "linear": np.trapezoid(VALUES, KNOTS),
    "steps": np.diff(KNOTS) @ VALUES[:-1],
    "cubic": float(PchipInterpolator(KNOTS, VALUES).integrate(0, 1)),
}


def rate(between="linear", text=RATES, **more):
    Path("rates.csv").write_text(text)
    return {"rate": {"file": "rates.csv", "between": between, **more}}


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_function_has_derivatives_and_follows_its_parameters():
    parameters = {"g(s, t)": "f'(s)*f''(t)", "f(t)": "a*t^3", "a": 2}
    solution = solve("g(x, y)", [0, 1], parameters=parameters, sensitivity="a", report={"q": "f(2)"})
    assert solution.eigenvalues == pytest.approx([18]) and solution.report["q"]["value"] == 16
    assert solution.sensitivity["eigenvalue"]["a"] == pytest.approx(18, rel=1e-7)


@pytest.mark.parametrize("between", INTEGRALS)
@pytest.mark.parametrize("side", "xy")
def test_the_quadrature_knows_the_knots(between, side):
    solution = solve(f"rate({side})", [0, 1], parameters=rate(between), report={"rate_of_growth": "eigenvalue"})
    assert_holds(solution.report["rate_of_growth"], INTEGRALS[between], 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["smc", "rjmcmc", {"name": "wgf", "scheme": "balanced", "steps": 300}])
def test_every_solver_reads_a_table(solver):
    solution = solve("0.5*rate(y)", [0, 1], forcing=1, parameters=rate(), solver=solver, seed=1)
    assert solution.mass == pytest.approx(1 / (1 - INTEGRALS["linear"] / 2), rel=0.03)


@pytest.mark.slow
def test_a_long_table_and_a_large_matrix():
    rng = np.random.default_rng(0)
    knots, values, matrix = np.linspace(0, 1, 1000), rng.random(1000), rng.random((500, 500))
    long = rate(text="".join(f"{knot},{value}\n" for knot, value in zip(knots, values, strict=True)))
    assert solve("rate(x)", [0, 1], parameters=long).eigenvalues == pytest.approx([np.trapezoid(values, knots)], 1e-9)
    np.savetxt("m.csv", matrix, delimiter=",")
    for kernel, domain in [("M[x, y]", {"integers": [0, 499]}), ("M[floor(x/5), floor(y/5)]/5", [0, 2500])]:
        solution = solve(kernel, domain, parameters={"M": {"file": "m.csv"}})
        assert solution.converged
        assert solution.eigenvalues == pytest.approx([np.linalg.eigvals(matrix).real.max()], rel=1e-9)


@pytest.mark.parametrize(
    "text", ["1,2\n3,4\n", '"","young","old"\n"young",1,2\n"old",3,4\n', ",0,1\n0,1,2\n1,3,4\n", "a;b\n1,0;2\n3;4,0\n"]
)
def test_a_matrix_as_r_and_pandas_write_it(text):
    Path("m.csv").write_text(text)
    asked = {"parameters": {"M": {"file": "m.csv"}}, "report": {"corner": "M[0, 1]"}, "sensitivity": "M[0, 0]"}
    solution = solve("M[x, y]", {"integers": [0, 1]}, **asked)
    assert solution.eigenvalues == pytest.approx([(5 + 33**0.5) / 2]) and solution.report["corner"]["value"] == 2
    assert solution.sensitivity["eigenvalue"]["M[0, 0]"] == pytest.approx((1 - 3 / 33**0.5) / 2)


@pytest.mark.slow
def test_a_table_goes_to_the_workers_and_is_stored(cli):
    rate()
    config = "problem:\n  parameters: {a: 1, rate: {file: rates.csv, between: linear}}\n  kernel: a*rate(x)\n"
    done = cli(
        "run",
        "c.yaml",
        "--json",
        "--jobs",
        2,
        config=config + "  domain: [0, 1]\nsweep: {problem.parameters.a: [1, 2]}",
    )
    assert [run["eigenvalues"][0] for run in done.runs] == pytest.approx(INTEGRALS["linear"] * np.array([1, 2]))
    Path("rates.csv").unlink()
    assert load("outputs/c", 2)(0.3) == pytest.approx(2 / INTEGRALS["linear"])
    assert cli("run", "outputs/c/config.yaml", "--out", "again").status == 0


@pytest.mark.parametrize(("outside", "beyond"), [("ends", 1.5), (0, 0), (4, 4)])
def test_outside_the_table(outside, beyond):
    solution = solve("rate(y)", [0, 2], parameters=rate(outside=outside))
    assert solution.eigenvalues == pytest.approx([INTEGRALS["linear"] + beyond])


@pytest.mark.parametrize(
    ("text", "domain", "words"),
    [
        (RATES, [0, 2], "the table of 'rate' goes from 0 to 1"),
        (RATES + "0.3,5\n", [0, 1], "line 7: the knot 0.3 is repeated from line 3"),
        (RATES.replace("0.35,0.5", "0.35,"), [0, 1], "line 4"),
    ],
)
def test_a_fault_in_a_table_is_named(text, domain, words):
    with pytest.raises(InputError, match=words):
        solve("rate(y)", domain, parameters=rate(text=text))


@pytest.mark.parametrize(
    ("parameters", "kernel", "words"),
    [
        ({"f(t)": "f(t) + 1"}, "f(x)", "itself|circle"),
        ({"f(t)": "t"}, "f(x, y)", "argument"),
        ({"M": [[1, 2], [3, 4]]}, "M[x, y]", "whole"),
    ],
)
def test_mistakes(parameters, kernel, words):
    with pytest.raises(InputError, match=words):
        solve(kernel, [0, 1], parameters=parameters)
