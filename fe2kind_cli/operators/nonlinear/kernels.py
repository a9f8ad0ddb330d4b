"""The rows of an integral's kernel, also of one that holds the unknowns."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.nonlinear import EVERYWHERE, Integral
from fe2kind_cli.equation.system import SUPPLY, System, Term, terms_of
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.graph import ZERO, Expr, Mended, apply, call, ordered, rebuild, substitute, variable
from fe2kind_cli.formula.unknowns import state_of, unknowns_in
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.operators.term_rows import Rows, rows_of
from fe2kind_cli.quadrature.panels import ORDER, Panels, interpolate
from fe2kind_cli.work import Work

_SOFTNESS = 1e-4  # of u's size: the width of a softened step. The slope that it gives is off by about its square
_SERIES_ROUNDING = 4e-16  # of a polynomial's value


class Reading(Mended):
    """A state's values at y. Its arguments are y's continuous coordinates, and then the label if there are several."""

    work = 12 * ORDER

    def __init__(self, space: Space, series: Floats) -> None:
        """series: (labels, m, 1), as a `Piece` has them."""
        self._space, self._series = space, series

    def __call__(self, *values: Floats) -> Floats:
        labels = np.rint(values[-1]).astype(int) if len(self._series) > 1 else np.zeros((), int)
        y = np.broadcast_arrays(*values[: len(self._space.nodes)])
        if self._space.panels is None:
            nearest = self._space.nearest(np.reshape(y, (len(y), -1))).reshape(y[0].shape)
            return np.asarray(self._series[labels, nearest, 0])
        along, labels = np.broadcast_arrays(y[0], labels)
        series = self._series.reshape(-1, ORDER, 1)
        return interpolate(self._space.panels.edges, series, along.ravel(), labels.ravel()).reshape(along.shape)

    def slope(self, index: int, *args: Expr) -> Expr:
        if index or self._space.panels is None:
            return ZERO
        series = self._series.reshape(len(self._series), -1, ORDER)
        slopes = np.zeros_like(series)
        slopes[..., :-1] = legendre.legder(series, axis=2) * 2 / self._space.panels.widths[:, None]
        return call(Reading(self._space, slopes.reshape(self._series.shape)), *args)

    def switches(self, *args: Expr) -> dict[Expr, int]:
        return {}

    def rounding(self, *args: Expr) -> Expr:
        return _SERIES_ROUNDING * apply("abs", call(self, *args))


def _softened(formula: Expr, width: float) -> Expr:
    """With each step that an unknown moves as a steep logistic curve, whose slope holds what moving the step does."""
    done: dict[Expr, Expr] = {}
    for node in ordered([formula]):
        args = [done[arg] for arg in node.args]
        if node.op in ("positive", "nonnegative", "sign") and unknowns_in(node):
            step = apply("logistic", args[0] / width)
            done[node] = 2 * step - 1 if node.op == "sign" else step
        elif node.op == "where" and unknowns_in(node.args[0]):
            done[node] = args[0] * args[1] + (1 - args[0]) * args[2]
        else:
            done[node] = rebuild(node, args)
    return done[formula]


@dataclass(frozen=True, eq=False)
class KernelTerms:
    """A kernel or a slope of it, in terms.
    Their kernels take the `inputs` after their constants, and then y's label.
    """

    terms: list[Term]
    inputs: list[Expr]  # the unknowns that are read at x, or are numbers
    reads: list[Expr]  # those that are read at y

    def reading(self, space: Space, series: dict[int, Floats]) -> list[Term]:
        """The terms with these values at y, which are by state."""
        found = []
        for term in self.terms:
            y = [variable("y", axis) for axis in range(len(space.nodes))]
            label = variable("x", term.widths[0] + len(term.constants) + len(self.inputs))
            values = {}
            for node in self.reads:
                own = series[state_of(node) or 0]
                values[node] = call(Reading(space, own), *y, *[label] * (len(own) > 1))
            found.append(_with(term, values))
        return found


def _with(term: Term, replacements: dict[Expr, Expr]) -> Term:
    if not replacements:
        return term
    kernel = term.kernel
    return replace(term, kernel=Kernel(substitute(kernel.source, replacements), kernel.dimension, kernel.hints))


def _in_terms(system: System, integral: Integral, kernel: Kernel) -> KernelTerms:
    target = SUPPLY if integral.target == EVERYWHERE else system.unknowns[integral.target]
    held = unknowns_in(kernel.source)
    inputs, terms = [node for node in held if node.op == "x"], []
    for term in terms_of(kernel, target, system.unknowns[integral.source]):
        first = term.widths[0] + len(term.constants)
        terms.append(_with(term, {node: variable("x", first + place) for place, node in enumerate(inputs)}))
    return KernelTerms(terms, inputs, [node for node in held if node.op == "y"])


@lru_cache(maxsize=64)
def kernel_terms(system: System, integral: Integral) -> KernelTerms:
    return _in_terms(system, integral, integral.kernel)


@lru_cache(maxsize=64)
def slopes_of(system: System, integral: Integral, decade: int) -> dict[Expr, KernelTerms]:
    """The kernel's slope by each unknown in it. decade: the logarithm of u's size, for the width of a softened step."""
    kernel, variables = integral.kernel, unknowns_in(integral.kernel.source)
    is_on_a_line = system.unknowns[integral.source].box.dimension == 1
    formula = _softened(kernel.source, _SOFTNESS * 10.0**decade) if is_on_a_line else kernel.source
    slopes = zip(variables, derivatives(formula, variables), strict=True)
    return {node: _in_terms(system, integral, Kernel(slope, kernel.dimension, kernel.hints)) for node, slope in slopes}


def continued(
    system: System, terms: list[Term], source: tuple[int, Space], at: tuple[Ints, Floats, Floats | None], rows: Rows
) -> Rows:
    """The rows over a line, with the density continued at its last level for some way past each infinite end.

    Were it 0 there, a solution that does not decay would get a layer at the cut, and an integral under a logarithm
    would vanish. at: the labels, the points and the inputs.
    """
    (state, space), (labels, x, inputs) = source, at
    box, panels = system.unknowns[state].box, space.panels
    if panels is None or box.bounded:
        return rows
    weights = rows.weights.reshape(len(labels), -1, panels.count, ORDER).copy()
    for side in np.flatnonzero(np.isinf([box.low[0], box.high[0]])):
        edge, panel = panels.edges[-side], -side % panels.count
        beyond = Panels(np.sort([edge, edge + (side - 0.5) * np.ptp(panels.edges)]))
        with suppress(InputError):  # a formula need not hold so far out
            far = rows_of(system, terms, (state, Space.of(beyond)), labels, x, Work(), inputs).weights
            totals = far.reshape(len(labels), -1, ORDER).sum(axis=2, keepdims=True)
            weights[:, :, panel] += totals * panels.interpolation_row(int(panel), edge)
    return rows._replace(weights=weights.reshape(len(labels), -1))
