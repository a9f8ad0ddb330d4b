"""Each guard behind nystrom's error estimate, with an equation that goes wrong when it is switched off."""

from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy.special import erfc, gamma

from fe2kind_cli import Fe2kindError, solve_problem
from fe2kind_cli.solvers.nystrom.bounds.dominance import Dominance
from fe2kind_cli.solvers.nystrom.grid import truncation
from fe2kind_cli.solvers.nystrom.questions.evaluator import Evaluator
from fe2kind_cli.solvers.nystrom.successive.scheme import Caution

LINE, SQUARE = ["-inf", "inf"], [[0, 1], [0, 1]]
NYSTROM = "fe2kind_cli.solvers.nystrom."


class Guard(NamedTuple):
    target: str  # what to replace: within nystrom, or by its full name
    off: Any  # what with
    problem: dict
    truth: dict  # by the formula of a quantity
    tolerance: float | None = None
    solves: bool = True  # with the guard; else it need only say that it has not


def gives(value):
    return lambda *_, **__: value


def zeros_like(index):
    return lambda *arguments: 0 * np.abs(arguments[index])


def chain(kernel, dimension=1, **more):
    return {"kernel": kernel, "domain": LINE, "dimension": dimension, **more}


def wells(m):
    kernel = "p*prod(normal_pdf(x, m + 0.6*(y - m), 0.8)) + (1 - p)*prod(normal_pdf(x, -m + 0.6*(y + m), 0.8))"
    return chain(kernel, 2, parameters={"m": m, "p": "logistic(2*m*sum(y) + log(7/3))"})


def in_a_state(problem):
    """The same equation as a system, whose grids have an estimator of their own."""
    domain = problem["domain"] if "dimension" not in problem else [problem["domain"]] * problem["dimension"]
    forcing = {"forcing": {"a": problem["forcing"]}} if "forcing" in problem else {}
    return {"states": {"a": domain}, "kernel": {"a from a": problem["kernel"]}} | forcing


def on_a_region(problem):
    return problem | {"domain": {"box": problem["domain"], "where": "x[0] < 2"}}


def forced(kernel, forcing, domain):
    return {"kernel": kernel, "forcing": forcing, "domain": domain}


def second_mode_first(values, perron, wanted):
    return np.roll(np.argsort(-np.abs(values)), -1)


PEAK = forced("0.5*exp(-1e-14*norm(x - y)^2)", "1 + prod(normal_pdf(x, 0.37, 1e-4))", SQUARE)
MOVING_PATCH = forced("0.25 + where(norm(x - y - 0.0123) < 1e-5, 1e9, 0)", 1, SQUARE)
HABITAT = "(x < 1)*(y < 1) + (x > 1)*(y > 1)*1.02*normal_pdf(x, y, 1e-4)*exp(-1e4*(y - 1.37)^2)"
HABITAT_GROWTH = 1.02 * (1 + 1e-4 + (1e-8 + 2e-4) ** 0.5) ** -0.5
WAVY_KINK = forced(
    "0.1*abs(x[0] - y[0]) + 0.1*cos(150*(x[0] - y[0]))*(1 + 1e-14*x[0]*y[1])",
    "1 - 0.05*(x[0]^2 + (1 - x[0])^2) - 0.1*(sin(150*x[0]) + sin(150 - 150*x[0]))/150",
    SQUARE,
)
NO_CUT = truncation.Cut(0.0, 0.0, np.zeros((2, 2)), 0.1, np.ones((2, 2)))
BEYOND_TWO = erfc(np.sqrt(2)) / 2  # the chance of that under the standard normal


def wavy_mass():
    """Of u = 1 + ∫(0.5 + 0.4 cos 40x cos 40y)u, which has rank two."""
    mean, square = np.sin(40) / 40, 0.5 + np.sin(80) / 160
    return np.linalg.solve([[0.5, -0.4 * mean], [-0.5 * mean, 1 - 0.4 * square]], [1, mean])[0]


def far_variance():
    """With a second bump at 20, which a hundredth of the points beyond 2 feed."""
    values, vectors = np.linalg.eig([[1, 1], [0.01 * BEYOND_TWO, 0.01]])
    share = vectors[1, values.argmax()] / vectors[:, values.argmax()].sum()
    return 1 + 400 * share * (1 - share)


GUARDS = {
    "the audit at a term's peaks": Guard(
        "bounds.audit._peaks",
        gives((np.empty(0, int), np.empty(0))),
        forced("0.3 + 1e-3*(y > 0.8)*normal_pdf(x, 0.3712 + 1e-9*y, 1e-6)", 1, [0, 1]),
        {"mass": (1 + 2e-4) / (1 - 0.3 * (1 + 2e-4))},
    ),
    "mass that lands past the panels": Guard(
        "bounds.tail_sums.TailSummer.add_far_mass",
        gives(None),
        chain("(1 - 1e-15*(y > 2))*normal_pdf(x, 0, 1) + 1e-15*(y > 2)*normal_pdf(x, 1e6 + 1e-9*y, 1)"),
        {"variance": 1 + 1e-3 * BEYOND_TWO},
    ),
    "a feature in a heavy tail": Guard(
        "bounds.tails._rises",
        zeros_like(0),
        chain("student_t_pdf(x, 2.5, 0, 1) + 1e-12*(y > 0)*normal_pdf(x, 1e6 + 1e-9*y, 1e3)"),
        {"variance": 5.5000005},
        solves=False,
    ),
    "a far jump in y": Guard(
        "bounds.audit.escapes",
        gives({}),
        forced("0.5*normal_pdf(y, 0, 1) + 0.5e-13*normal_pdf(y, 1e8, 1e3)", "x^2", LINE),
        {"u(0)": 1001.0000001},
        solves=False,
    ),
    "the cut of a line": Guard(
        "bounds.elements.Elements.is_outermost",
        property(lambda self: np.zeros(self.operator.size, bool)),
        forced("0.99*normal_pdf(y, x, 1)", 1, LINE),
        {"u(0)": 100},
    ),
    "a hidden mode": Guard(
        "bounds.assessment.hidden_mode_errors",
        gives([]),
        {"kernel": HABITAT, "domain": [0, 2]},
        {"eigenvalue": HABITAT_GROWTH},
    ),
    "each class by itself": Guard(
        "adaptive.dominance",
        lambda equation, *_: Dominance(equation.system, []),
        {"states": {"a": [0, 1], "b": [1, 2]}, "kernel": {"a from a": 1, "b from b": 1}},
        {"eigenvalue": 1},
    ),
    "the rounding of the forcing": Guard(
        "bounds.residual._forcing_rounding",
        lambda elements: np.zeros(elements.operator.size),
        forced(0.5, "(1 - cos(1e-4 + 1e-30*x)^2)*1e8", [0, 1]),
        {"mass": 2e8 * np.sin(1e-4) ** 2},
        1e-6,
    ),
    "the rounding of a jump's place": Guard(
        "bounds.residual._misplaced_jumps",
        zeros_like(1),
        forced(0.5, "3*x - 3e6 > 1", [1e6, 1e6 + 1]),
        {"mass": 4 / 3},
        1e-6,
    ),
    "a steep weight": Guard(
        "bounds.quantities.BoundedEvaluator._far_weights",
        lambda self, integrand, places: np.zeros(len(places)),
        chain("normal_pdf(x, 0.5*y, 1)"),
        {"integral(exp(3*x)*u(x))": np.exp(6)},
    ),
    "the place of a level set": Guard(
        "bounds.quantities.BoundedEvaluator.in_state",
        Evaluator.in_state,
        chain("normal_pdf(x, 0.6*y, 0.8)"),
        {"integral(u(x) > 0.39)": 2 * np.sqrt(-2 * np.log(0.39 * np.sqrt(2 * np.pi)))},
        1e-3,
    ),
    "a finer rule for a state's grid": Guard(
        "bounds.grids.FinerRules.quadrature_errors",
        gives({}),
        in_a_state(forced("0.5 + 0.4*cos(40*y[0])*cos(40*x[0])", 1, SQUARE)),
        {"mass": wavy_mass()},
    ),
    "a narrow peak in a state's grid": Guard(
        "bounds.grids.GridEnds._unseen",
        gives(truncation.Unseen.nothing(2)),
        in_a_state(PEAK),
        {"mass": 4},
        solves=False,
    ),
    "a patch in a state's grid": Guard(
        "bounds.assessment.patch_error", gives((0.0, [])), in_a_state(MOVING_PATCH), {"mass": 2.26}, solves=False
    ),
    "what a rule along curves misses": Guard(
        "fe2kind_cli.quadrature.following.CutGrid.neglected",
        0.0,
        in_a_state(forced(0.5, "1 + where(norm(x - 0.37) < 1e-4, 1e8/pi, 0)", SQUARE)),
        {"mass": 4},
    ),
    "the cut of a grid": Guard(
        "grid.inspection.cut_off",
        gives(NO_CUT),
        chain("prod(student_t_pdf(x, 12, 0, 1))", 2),
        {"variance[0]": 1.2},
        1e-4,
    ),
    "mass that lands outside a grid": Guard(
        "grid.truncation.unseen",
        gives(truncation.Unseen.nothing(2)),
        chain("prod(normal_pdf(x, 0, 1)) + 1e-2*(y[0] > 2)*prod(normal_pdf(x, [20, 0] + 1e-9*y, 1))", 2),
        {"variance[0]": far_variance()},
        1e-3,
    ),
    "the wells' eigenvalues": Guard(
        "grid.inspection.GridInspection._find_rivals", gives(([], 1.0)), wells(2.8), {"mean[0]": 1.12}, 1e-2, False
    ),
    "the subtracted row integrals": Guard(
        "grid.inspection.GridInspection._row_error", gives(0.0), WAVY_KINK, {"u(0.5, 0.5)": 1}, 1.5e-2, False
    ),
    "a grid's rounding": Guard(
        "grid.inspection.GridInspection._floor",
        gives(0.0),
        forced(1 - 1e-10, 1e-10, SQUARE),
        {"mass": 1e-10 / (1 - (1 - 1e-10))},
        1e-3,
    ),
    "a patch on a shape": Guard(
        "successive.scheme.patch_error", gives((0.0, [])), on_a_region(MOVING_PATCH), {"mass": 2.26}, solves=False
    ),
    "a narrow peak on a shape": Guard(
        "levels.scheme.LevelInspection._narrow_peaks", gives([]), on_a_region(PEAK), {"mass": 4}, solves=False
    ),
    "gaps that fall erratically": Guard(
        "levels.scheme._caution",
        gives(Caution(2, 0.7, 6)),
        on_a_region(forced("2*(y[0] + 1e-9*x[1] < 0.52)*y[0]", "1 + x[0]", SQUARE)),
        {"mass": 1.5 + (0.52**2 + 2 / 3 * 0.52**3) / (1 - 0.52**2)},
        3e-2,
        solves=False,
    ),
    "what Galerkin's rule misses of a pole": Guard(
        "fe2kind_cli.operators.galerkin._missed_share",
        gives(0.0),
        {"kernel": "norm(x - y)^-1.99*exp(-100*norm(x - y)^2)", "domain": SQUARE},
        {"eigenvalue": np.pi * 0.1**0.01 * gamma(0.005)},
        0.1,
        solves=False,
    ),
    "a narrow peak of an integrand": Guard(
        "questions.features.is_narrow",
        gives(False),
        forced(0.25, 1, SQUARE),
        {"integral(u(x)*(1 + prod(normal_pdf(x, [0.3, 0.4], 0.003))))": 8 / 3},
    ),
}


def is_sound(guard):
    """Whether the answer is right within its stated errors, or says that it may not be where that is allowed."""
    report = {f"q{index}": formula for index, formula in enumerate(guard.truth)}
    solver = {"name": "nystrom", "tolerance": guard.tolerance}
    try:
        solution = solve_problem(guard.problem, solver, report=report)
    except Fe2kindError:
        return False
    if not solution.converged:
        return not guard.solves
    answers = zip(solution.report.values(), guard.truth.values(), strict=True)
    return all(abs(answer["value"] - truth) <= answer["error"] + 1e-15 * abs(truth) for answer, truth in answers)


@pytest.mark.parametrize("guard", GUARDS.values(), ids=GUARDS)
def test_a_guard_is_needed(guard, monkeypatch, small_budget):
    assert is_sound(guard)
    monkeypatch.setattr(guard.target if guard.target.startswith("fe2kind_cli") else NYSTROM + guard.target, guard.off)
    assert not is_sound(guard)


def test_a_second_mode_in_the_place_of_the_first_is_not_ok(monkeypatch, small_budget):
    """No known equation makes the eigensolver slip so, and here it is made to."""
    kernel = "1 + 0.5*sum(x - 0.5)*sum(y^3 - 0.25)"
    monkeypatch.setattr("fe2kind_cli.operators.spectrum._order", second_mode_first)
    monkeypatch.setattr(NYSTROM + "bounds.assessment.hidden_mode_errors", gives([]))
    problem, solver = {"kernel": kernel, "domain": [0, 1], "normalize": "l2"}, {"name": "nystrom", "tolerance": 1e-4}
    assert not solve_problem(problem, solver).converged
    monkeypatch.setattr("fe2kind_cli.operators.discrete.Discrete.defies_perron", gives(False))
    assert solve_problem(problem, solver).converged
