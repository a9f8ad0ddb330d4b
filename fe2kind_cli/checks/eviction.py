"""Eviction: a term that is a density in x times a factor in y loses what falls over the domain's edge."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.domains.states import States, labels_of
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.equation.system import blocks_of
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.distributions import DISTRIBUTIONS, Density
from fe2kind_cli.formula.graph import ON_X, ONE, Expr, apply, constant, ordered, substitute, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding

_NOTICEABLE = 1e-3  # of all that the terms of this form make in a step
_CONSERVING = 1e-7  # an eigenvalue this near to 1 says that whatever falls over an edge is caught elsewhere
_MOST_TERMS = 64
_MOST_PAIRS = 2_000_000  # of a label and a point
_TAIL_FUNCTIONS = ("erf", "erfc", "gammainc", "gammaincc", "stdtr", "betainc", "chndtr", "atan")
_SAME_TAIL = 1e-6


class _Product(NamedTuple):
    factor: Expr
    densities: tuple[Density, ...] = ()


def _axes_in(node: Expr, side: str, box: Box) -> set[int]:
    """The continuous ones."""
    return {part.value for part in ordered([node]) if part.op == side and not box.whole[part.value]}


def _products(block: Kernel, box: Box) -> list[_Product]:
    """The terms of a formula that have one named density for each continuous axis, and no other x."""
    found: dict[Expr, list[_Product]] = {}
    free: set[Expr] = set()  # of x, but for its labels
    for node in ordered([block.source]):
        parts = [found[arg] for arg in node.args]
        if not (node.op == "x" and not box.whole[node.value]) and free.issuperset(node.args):
            free.add(node)
            found[node] = [_Product(node)]
        elif node in block.densities:
            found[node] = [_Product(ONE, (block.densities[node],))]
        elif node.op == "add":
            found[node] = parts[0] + parts[1]
        elif node.op == "mul":
            found[node] = [_Product(a.factor * b.factor, a.densities + b.densities) for a in parts[0] for b in parts[1]]
        elif node.op in ("div", "ratio") and node.args[1] in free:
            found[node] = [one._replace(factor=one.factor / node.args[1]) for one in parts[0]]
        elif node.op == "where" and node.args[0] in free:
            found[node] = [one._replace(factor=apply("where", node.args[0], one.factor, 0.0)) for one in parts[1]]
            found[node] += [one._replace(factor=apply("where", node.args[0], 0.0, one.factor)) for one in parts[2]]
        else:
            found[node] = []
        del found[node][_MOST_TERMS:]
    wanted = [{int(axis)} for axis in np.flatnonzero(~box.whole)]
    return [
        one
        for one in found[block.source]
        if sorted((_axes_in(density.arguments[0], "x", box) for density in one.densities), key=sorted) == wanted
        and not any(_axes_in(argument, "x", box) for density in one.densities for argument in density.arguments[1:])
    ]


class _Flows:
    """Of one formula: x takes each of the target's labels, and y each point of the source."""

    def __init__(self, box: Box, y: Floats, masses: Floats, siblings: list[Kernel]) -> None:
        """`siblings` are all the formulas that integrate the same source."""
        labels = labels_of(box)
        stride = 1 + labels.shape[1] * len(masses) // _MOST_PAIRS
        self._box, self._masses, self._y = box, masses[::stride] * stride, y[:, ::stride]
        self._x = {int(axis): row[:, None] for axis, row in zip(np.flatnonzero(box.whole), labels, strict=True)}
        self._shape = labels.shape[1], len(self._masses)
        nodes = ordered(block.source for block in siblings)
        self._own_tails = [node for node in nodes if node.op in _TAIL_FUNCTIONS and not node.depends & ON_X]

    def _at(self, expression: Expr) -> Floats:
        return np.broadcast_to(np.nan_to_num(Program([expression])(self._x, self._y)[0]), self._shape)

    def _is_handled(self, tail: Floats) -> bool:
        """Whether the formulas hold this very tail, to divide by it or to send it to another state."""
        for own in map(self._at, self._own_tails):
            basis = np.column_stack([own.ravel(), np.ones(own.size)])
            fitted = basis @ np.linalg.lstsq(basis, tail.ravel())[0]
            if (
                np.abs(fitted - tail.ravel()).max() <= _SAME_TAIL * np.ptp(tail) + 1e-15
                and np.ptp(tail) >= np.ptp(own) / 4
            ):
                return True
        return False

    def made_and_lost(self, product: _Product) -> tuple[float, float]:
        made, kept = self._at(product.factor) * self._masses, np.ones(self._shape)
        for density in product.densities:
            first, *parameters = density.arguments
            (axis,) = _axes_in(first, "x", self._box)
            x, outside = variable("x", axis), np.zeros(self._shape)
            if _axes_in(slope := derivatives(first, [x])[0], "x", self._box):
                return 0.0, 0.0
            rising = self._at(slope) > 0
            for side, end in enumerate((self._box.low[axis], self._box.high[axis])):
                if math.isfinite(end):
                    below = self._at(
                        DISTRIBUTIONS[density.name].cdf(substitute(first, {x: constant(end)}), *parameters)
                    )
                    tail = np.where(rising == side, 1 - below, below)
                    outside += 0 if self._is_handled(tail) else tail
            made, kept = made / np.abs(density.coefficient * self._at(slope)), kept * (1 - outside)
        return float(made.sum()), float((made * (1 - kept)).sum())


def _by_formula(solution: Solution) -> Iterator[tuple[str, Box, float, float]]:
    """Each one's name, its target's domain, and what its terms of this form make and lose."""
    equation, domain = solution.equation, solution.equation.system.domain
    blocks, sources = blocks_of(equation.kernel, 2), None
    for (target, source), block in blocks.items():
        (name, box), (origin, its_box) = domain.states[target], domain.states[source]
        products = _products(block, box) if box.dimension and block.densities else []
        if equation.forcing is not None:  # with no survival or fertility in it, the loss is a run's end
            products = [one for one in products if _axes_in(one.factor, "y", its_box)]
        if products and sources is None:
            points, masses = solution.masses()
            sources = {state: (own, masses[chosen].real) for state, chosen, own in domain.split(points)}
        if products and sources is not None:
            flows = _Flows(box, *sources[source], [one for key, one in blocks.items() if key[1] == source])
            made, lost = np.sum([flows.made_and_lost(one) for one in products], axis=0)
            yield f"'{name} from {origin}'" if domain.named else "the kernel", box, made, lost


def eviction(solution: Solution) -> list[Finding]:
    equation = solution.equation
    if solution.is_pointwise or not isinstance(equation.domain, Box | States) or not equation.domain.has_walls:
        return []
    is_conserving = abs((solution.eigenvalues or [0])[0] - 1) < _CONSERVING and not solution.found
    if traits(equation).negative or traits(equation).symmetric or is_conserving:  # a patch is meant to lose dispersers
        return []
    found = list(_by_formula(solution))
    total = sum(made for _, _, made, _ in found)
    worst = sorted((one for one in found if one[3] > _NOTICEABLE * total > 0), key=lambda one: -one[3])[:3]
    if not worst:
        return []
    losses = " and ".join(
        f"{lost / made:.2%} of what {name} makes falls outside {box}" for name, box, made, lost in worst
    )
    sentence = (
        f"In each step {losses}, and is lost. Unless that is meant, widen the domain, or keep it inside with "
        "truncated_normal_pdf(x, mean, sd, low, high)."
    )
    return [Finding(Code.EVICTION, sentence)]
