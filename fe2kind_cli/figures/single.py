"""The figure of one run: its solution and its convergence."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.figures import answers, shapes, solutions, states, uncertainty
from fe2kind_cli.figures.branches import draw_branch
from fe2kind_cli.figures.style import Painter, Palette
from fe2kind_cli.problems.base import Exact
from fe2kind_cli.results.metrics import completed
from fe2kind_cli.results.outcome import Outcome
from fe2kind_cli.solvers.nystrom.refinement import LARGEST_ERROR
from fe2kind_cli.solvers.solution import Solution

_ROOM_FOR_LEFT = 4  # panels of a system, beside which those of its left eigenfunction still fit


# A solver's trace: the arrays along and up the axes, their labels, and whether the scales are logarithmic.
_TRACES = (
    ("trace_step", "trace_objective", "step", "objective (estimated KL divergence)", False),
    ("trace_step", "trace_spread", "step", "standard deviation of the particles", False),
    ("trace_walks", "trace_estimate", "walks", "running mean at the first point", False),
    ("trace_paths", "trace_length", "paths drawn", "mean path length", False),
    ("trace_nodes", "trace_error", "nodes", "estimated relative error", True),
)


def draw_convergence(axes: Axes, solution: Solution) -> None:
    for x, y, x_label, y_label, logarithmic in _TRACES:
        if x in solution.arrays and y in solution.arrays:
            values = solution.arrays[y].clip(min=1e-17) if logarithmic else solution.arrays[y]
            if logarithmic and values.min() < LARGEST_ERROR:  # which stands for "not known yet"
                values = np.where(values < LARGEST_ERROR, values, np.nan)
            axes.locator_params(axis="x", nbins=5)
            axes.plot(solution.arrays[x], values, color="0.25", marker="o" if logarithmic else "", linewidth=1)
            axes.set(xlabel=x_label, ylabel=y_label, yscale="log" if logarithmic else "linear", title="Convergence")
            if y == "trace_objective":  # it falls in the first few steps, and the rest are for averaging
                axes.set_xscale("symlog", linthresh=1, linscale=0.3)
                axes.set_xlim(left=0)
                axes.xaxis.set_major_formatter("{x:,.0f}")
            return


def exact_for(outcome: Outcome, solution: Solution) -> Exact | None:
    exact = outcome.solved_problem()[0].exact_solution()
    return exact and completed(exact, solution)


def painters(solution: Solution, label: str, exact: Exact | None, palette: Palette) -> list[Painter]:
    dimension, with_errors = solution.equation.dimension, f"{label} ± 2 standard errors"

    def curve(axes: Axes) -> None:
        x = solutions.line_through([solution])
        solutions.draw_curve(axes, solution, x, palette.line(with_errors if solution.stderr else label))
        solutions.draw_exact(axes, exact, x)
        uncertainty.draw_band(axes, solution)
        axes.locator_params(axis="x", nbins=7)

    found: list[Painter]
    if solution.is_pointwise:
        found = [partial(solutions.draw_points, solution=solution, style=palette.line(with_errors))]
    elif solution.equation.is_system:
        found = states.painters(solution, palette)
    elif isinstance(solution.equation.domain, Shape) and (dimension <= 2 or solution.stderr is None):
        found = shapes.painters(solution, solution.equation.domain)
    elif dimension == 1:
        found = [curve if solution.modes == 1 else partial(solutions.draw_modes, solution=solution, palette=palette)]
    elif dimension == 2:
        found = [
            partial(solutions.draw_contours, solution=solution, mode=m)
            for m in range(min(solution.modes, solutions.MOST_MAPS))
        ]
    else:
        found = [
            partial(solutions.draw_marginal, curve=marginal, axis=axis, style=palette.line(label))
            for axis, marginal in zip(range(solutions.MOST_MAPS), solutions.marginals(solution), strict=False)
        ]
    if (left := answers.left_worth_drawing(solution)) is not None:
        if not solution.equation.is_system:
            found.append(partial(answers.draw_left, solution=solution, left=left))
        elif len(found) <= _ROOM_FOR_LEFT:
            found += states.painters(solution, palette, left)
    if solution.singular_values and solution.equation.is_line:
        found.append(partial(answers.draw_functions_of_y, solution=solution, palette=palette))
    if {"trace_objective", "particles"} <= solution.arrays.keys():
        found.append(partial(solutions.draw_particles, solution=solution))
    if len(solution.arrays.get("branch", ())) > 1:
        found.append(partial(draw_branch, solution=solution))
    for quantity in uncertainty.worth_drawing(solution):
        found.append(partial(uncertainty.draw_histogram, solution=solution, quantity=quantity))
    if solution.modes > 1:
        found.append(partial(solutions.draw_spectrum, solution=solution))
    for quantity, elasticities in list((solution.elasticity or {}).items())[: answers.MOST_CHARTS]:
        found.append(partial(answers.draw_elasticities, quantity=quantity, elasticities=elasticities))
    has_history = any(len(solution.arrays.get(trace[1], ())) > 1 for trace in _TRACES)
    return found + [partial(draw_convergence, solution=solution)] * has_history
