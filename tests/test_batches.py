"""Batches: a prepared model, a fast sweep, and draws that are built to hide something from two Gauss rules."""

import pickle

import numpy as np
import pytest
from scipy import special

from fe2kind_cli import InputError, load, prepare, solve
from fe2kind_cli.operators.dominant import dominant
from fe2kind_cli.solvers.nystrom.batches import guard

LINE = ["-inf", "inf"]
CHART = {"kernel": "normal_pdf(y, 0.9*x + 0.1*shift, 0.1)", "domain": ["-h", "h"], "forcing": 1}
CHART |= {"parameters": {"h": 0.6, "shift": 0.5}, "report": {"arl": "u(0)", "total": "integral(x^2*u(x))"}}


def assert_holds(columns, name, truth, last_may_doubt=False):
    """Each error covers the truth. A single solve may fall short of the tolerance, and must then say so."""
    is_ok = columns["status"] == "ok"
    assert is_ok[: len(is_ok) - last_may_doubt].all()
    assert (np.abs(columns[name] - truth) <= columns[f"{name}_error"] + 1e-15 * np.abs(truth)).all()
    assert (columns[f"{name}_error"] < 1e-6 * np.abs(truth))[is_ok].all()


# With its mass on [0, 1]. The eigenvalue of the kernel 1 + bump(y) is 1 more.
BUMPS = {
    "normal_pdf(y, 0.437, w)": lambda w: special.ndtr(0.563 / w) - special.ndtr(-0.437 / w),
    "exp(-y/w)/w": lambda w: -np.expm1(-1 / w),
    "logistic((y - 0.437)/w)*logistic((0.437 - y)/w)/w": lambda w: special.expit(0.563 / w) - special.expit(-0.437 / w),
    "((y - 0.437)^2 > 1e-8 - (w > 0.01))": lambda w: np.where(w > 0.01, 1, 1 - 2e-4),
}


def bumped(bump):
    return prepare(f"1 + {bump}", [0, 1], parameters={"w": 0.2}).map({"w": [0.1, 0.02, 1e-5]})


@pytest.mark.parametrize("bump", BUMPS)
def test_a_draw_with_a_narrow_feature_gets_its_own_nodes(bump):
    columns = bumped(bump)
    assert_holds(columns, "eigenvalue", 1 + BUMPS[bump](columns["w"]), last_may_doubt=True)


def test_without_the_guard_two_rules_would_miss_it(monkeypatch):
    monkeypatch.setattr(guard, "_is_resolved", lambda values, scale: np.ones(len(values), bool))
    assert bumped("normal_pdf(y, 0.437, w)")["eigenvalue"][-1] == pytest.approx(1)


def test_a_draw_that_is_wider_or_jumps_far_gets_its_own_nodes():
    kernel = "(1 - 1e-6)*normal_pdf(x, rho*y, 1) + 1e-6*normal_pdf(x, far, 1)"
    model = prepare(kernel, LINE, parameters={"rho": 0.4, "far": 0}, report={"m": "1 + mean"})
    rho, far = np.array([0.1, 0.6, 0.95, 0.4, 0.0]), np.array([0, 1, 0, 30, 333])
    assert_holds(model.map({"rho": rho, "far": far}), "m", 1 + 1e-6 * far / (1 - rho * (1 - 1e-6)), last_may_doubt=True)


@pytest.mark.parametrize(
    ("kernel", "forcing", "truth"),
    [("0.3*exp(y - a)", "1", 1 / (1 - 0.3 * np.expm1(1))), ("0.5", "exp(x - a)", np.e)],
)
def test_the_error_of_a_draw_holds_the_rounding_of_nodes_far_from_zero(kernel, forcing, truth):
    model = prepare(kernel, ["a", "a + 1"], forcing=forcing, parameters={"a": 0}, report={"q": "u(a)"})
    assert_holds(model.map({"a": np.round(np.geomspace(1e3, 1e6, 200))}), "q", truth)


def test_the_error_of_a_draw_holds_what_its_formula_loses_by_cancellation():
    utility = "((1 + x)^(1 - g) - 1)/(1 - g)"
    model = prepare("0.5", [0, 1], forcing=utility, parameters={"g": 2}, report={"q": "u(1) - u(0)"})
    g = 1 + np.geomspace(1e-6, 1e-2, 200)
    assert_holds(model.map({"g": g}), "q", np.expm1((1 - g) * np.log(2)) / (1 - g))


def test_a_parameter_out_of_range_fails_as_it_does_alone():
    model = prepare("normal_cdf(x, y, sd)", [0, "b"], parameters={"sd": 1, "b": 1}, report={"q": "u(0.5)"})
    assert model.map({"sd": [2, -1, 1, 1], "b": [1, 1, -1, 0.4]})["status"].tolist() == ["ok", *["failed"] * 3]


def test_an_equation_typed_whole_with_a_limit_in_x():
    model = prepare(
        equation="u(x) = 1 + c*integral(u(y), 0, x)", domain=[0, 1], parameters={"c": 1}, report={"q": "u(1)"}
    )
    c = np.linspace(-3, 5, 200)
    assert_holds(model.map({"c": c}), "q", np.exp(c))


@pytest.mark.parametrize("size", [10, 60])
def test_a_rival_eigenvalue_is_seen(size):
    block = np.random.default_rng(0).random((size // 2, size // 2))
    matrices = np.array([np.kron(np.diag([1, rival]), block) for rival in (0.5, 1, 1 - 1e-12)])
    with np.errstate(all="ignore"):
        values, _, gains = dominant(matrices)
    assert values[0] == pytest.approx(np.linalg.eigvals(block).real.max(), rel=1e-12)
    assert np.isnan(gains).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("problem", "changes"),
    [
        (CHART, {"h": 0.7, "shift": -0.3}),
        (
            {"kernel": "normal_pdf(x, s[0] + s[1]*y, 1)", "domain": LINE, "parameters": {"s": [0, 0.4]}},
            {"s": [0.3, 0.5]},
        ),
        (
            {
                "kernel": "a/(1 + (x - y)^2)",
                "domain": [-1, 1],
                "forcing": "exp(x)",
                "lam": "a",
                "parameters": {"a": 0.5},
            },
            {"a": 0.6},
        ),
    ],
)
def test_a_call_gives_what_solve_does(problem, changes, tmp_path):
    fast, slow = prepare(**problem)(**changes), solve(**problem | {"parameters": changes})
    assert fast.converged and fast.details["method"] == "batched"
    fast.save(tmp_path, figure=False)
    x, error = np.linspace(*slow.window[:, 0], 301), fast.error + slow.error
    for one in (fast, load(tmp_path), pickle.loads(pickle.dumps(fast))):
        assert np.abs(one(x) - slow(x)).max() <= error * slow(x).max()
    for name in ("mass", "mean", "variance"):
        gap = np.subtract(getattr(fast, name), getattr(slow, name))
        assert np.abs(gap) <= np.add(getattr(fast.errors, name), getattr(slow.errors, name))
    for name, entry in (slow.report or {}).items():
        assert abs(fast.report[name]["value"] - entry["value"]) <= fast.report[name]["error"] + entry["error"]


def test_a_call_keeps_the_warning_of_a_divergent_series():
    model = prepare("1", [0, 1], forcing=1, lam=0.5)
    assert model(lam=0.75)(0.0) == pytest.approx(4) and model(lam=2).warning_codes == ["no-positive-solution"]


@pytest.mark.parametrize(
    ("draws", "cause"),
    [({"k": [1]}, "no parameter 'k'"), ({"h": [1], "shift": [1, 2]}, "needs"), ({"h": [np.nan]}, "finite")],
)
def test_bad_arrays_are_refused(draws, cause):
    with pytest.raises(InputError, match=cause):
        prepare(**CHART).map(draws)


def test_a_long_sweep_is_batched_but_for_its_hard_point(cli):
    widths = [*np.linspace(0.1, 0.3, 30).tolist(), 1e-4]
    config = "problem:\n  kernel: x + normal_pdf(y, 0.437, w)\n  domain: [0, 1]\n  parameters: {w: 1}\n"
    runs = cli("run", "c.yaml", "--json", config=f"{config}sweep: {{problem.parameters.w: {widths}}}").runs
    assert [run["details"].get("method") for run in runs] == ["batched"] * 30 + [None]
    alone = solve("x + normal_pdf(y, 0.437, 0.1)", [0, 1])
    assert runs[0]["eigenvalues"] == pytest.approx(alone.eigenvalues, rel=1e-9)
    assert load("outputs/c", 1)(0.3) == pytest.approx(alone(0.3), rel=1e-9)


def test_a_sweep_keeps_a_warning_that_only_its_last_points_have(cli):
    widths = np.linspace(0.3, 0.9, 25).tolist()
    config = "problem:\n  kernel: normal_pdf(x, 0.5*y, w)\n  domain: [-3, 3]\n  parameters: {w: 1}\n"
    runs = cli(
        "run", "c.yaml", "--json", "--jobs", "1", config=f"{config}sweep: {{problem.parameters.w: {widths}}}"
    ).runs
    assert not runs[12]["warning_codes"] and "cut-off" in runs[-1]["warning_codes"]


def test_a_search_is_batched_too():
    """u = 1/(1 - a*b), so u = 2 where b = 1/(2a). The last set has no such b between the ends."""
    find = {"parameter": "b", "between": [0.05, 0.45], "so_that": "u(0) = 2"}
    model = prepare("a*b", [0, 1], forcing=1, parameters={"a": 2, "b": 0.1}, find=find)
    a = np.linspace(1.5, 2.2, 300)
    assert_holds(model.map({"a": a}), "b", 0.5 / a)
    one = model(a=1.6)
    assert one.details["method"] == "batched" and one.report is None and one(0.3) == pytest.approx(2, rel=1e-9)
    assert abs(one.found["b"] - 0.3125) <= one.found_error["b"]
    assert model.map({"a": [1.0]})["status"].tolist() == ["failed"]
