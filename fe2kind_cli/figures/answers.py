"""Draw what a run says about its model: the left eigenfunction, and elasticities."""

from matplotlib.axes import Axes

from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.errors import Fe2kindError
from fe2kind_cli.figures import solutions
from fe2kind_cli.figures.style import COLOURS, Palette, literal
from fe2kind_cli.results.statistics import largest_first
from fe2kind_cli.solvers.nystrom.left import left_solution
from fe2kind_cli.solvers.solution import Solution

MOST_CHARTS = 3
_MOST_BARS = 15
_VISIBLE = 1e-3  # the tolerance of a curve that is only looked at
_EFFORT = 0.05  # of a solve's usual budget: a figure must not take long
_MARKOV = 1e-7  # an eigenvalue this near to 1 is taken for a Markov kernel's


def left_worth_drawing(solution: Solution) -> Solution | None:
    """None for a symmetric kernel, whose left eigenfunction is u, and for a Markov kernel, whose is flat."""
    equation = solution.equation
    if (
        not solution.eigenvalues
        or solution.error is None
        or equation.continuous_dimension > 2
        or not solution.converged
    ):
        return None
    is_markov = abs(solution.eigenvalues[0] - 1) < max(_MARKOV, solution.error) and not solution.found
    if isinstance(equation.domain, Shape) or is_markov or solution.is_complex or traits(equation).symmetric:
        return None
    try:
        left = left_solution(solution, _VISIBLE, _EFFORT)
    except Fe2kindError:
        return None
    return left if left.converged else None


def draw_left(axes: Axes, solution: Solution, left: Solution) -> None:
    if solution.equation.dimension == 1:
        x = solutions.line_through([solution])
        axes.plot(x[0], left.values(x)[:, 0], color="0.25")
        axes.set(xlabel="x", ylabel="v(x)")
    else:
        left.window = solution.window
        solutions.draw_contours(axes, left, name="v(x)")
    axes.set_title("Left eigenfunction")


def draw_functions_of_y(axes: Axes, solution: Solution, palette: Palette) -> None:
    solutions.draw_modes(axes, left_solution(solution), palette)
    axes.set(xlabel="y", ylabel="left_u(y)")


def draw_elasticities(axes: Axes, quantity: str, elasticities: dict[str, float | None]) -> None:
    names = [name for name in largest_first(elasticities) if elasticities[name] is not None][:_MOST_BARS]
    values = [elasticities[name] or 0 for name in names]
    axes.barh(range(len(names)), values, height=0.7, color=[COLOURS[value < 0] for value in values])
    axes.axvline(0, color="0.25", linewidth=0.8)
    axes.set_yticks(range(len(names)), [literal(name) for name in names])
    axes.set(xlabel=f"elasticity of {literal(quantity)}", ylim=(max(len(names), 4) - 0.4, -0.6))
