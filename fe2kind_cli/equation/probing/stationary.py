"""What a kernel's form and its values say of its dependence on x - y."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.traits import probes, traits
from fe2kind_cli.formula.calculus import degree, derivatives
from fe2kind_cli.formula.graph import MIXED, ON_X, ON_Y, ONE, ZERO, Expr, ordered, rebuild, substitute
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind

_SUM_DEPTH = (
    4  # of the sums that complex arithmetic or a derivative makes of a product, in which shared factors are sought
)
_FALLEN = 0.3  # of the kernel's value nearby: the distance at which it has changed by this much is its width
_DISTANCES = np.geomspace(1e-5, 1e3, 65)  # in extents of the domain
_MOST_UNEVEN = 30.0  # the most that the nodes across one axis may outnumber those across another
_KINKED = 60.0  # a second difference falls a hundredfold with a tenth of the step, unless the kernel kinks


class Separated(NamedTuple):
    """k(x, y) = before(x)·profile(x - y)·after(y). Each is a function of its first argument."""

    before: Kernel
    profile: Kernel
    after: Kernel

    @property
    def is_plain(self) -> bool:
        return not (self.before.source.depends or self.after.source.depends)


def _factors(root: Expr) -> list[Expr]:
    """Expressions whose product is the root."""
    found, waiting = [], [root]
    while waiting:
        node = waiting.pop()
        if node.depends == MIXED and node.op == "mul":
            waiting += node.args
        elif node.depends == MIXED and node.op in ("div", "ratio") and node.args[0] is not ONE:
            waiting += [node.args[0], 1 / node.args[1]]
        else:
            found.append(node)
    return found


def _without_one_sided(root: Expr, depth: int) -> tuple[Counter[Expr], Expr]:
    """The factors in x alone or in y alone, and the rest. Those that both terms of a sum share count too."""
    if root.op in ("complex", "add", "sub") and root.depends == MIXED and depth:
        (first, first_rest), (second, second_rest) = (_without_one_sided(arg, depth - 1) for arg in root.args)
        if first == second or root.args[0] is ZERO:
            return second, rebuild(root, [first_rest, second_rest])
    one_sided, rest = Counter[Expr](), ONE
    for factor in _factors(root):
        if factor.depends in (ON_X, ON_Y):
            one_sided[factor] += 1
        else:
            rest = rest * factor
    return one_sided, rest


def _is_shift_invariant(root: Expr, kernel: Kernel) -> bool:
    """Whether x and y come in only through linear forms that a shift of both leaves alone."""
    as_x = dict(zip(kernel.y, kernel.x, strict=True))

    def is_linear(node: Expr) -> bool:
        return (
            node.op != "complex"
            and all(degree(node, side) <= 1 for side in (ON_X, ON_Y))
            and not any(slope.depends for slope in derivatives(node, kernel.x + kernel.y))
        )

    forms = [node for node in ordered([root], lambda node: not is_linear(node)) if node.depends and is_linear(node)]
    return all(slope is ZERO for form in forms for slope in derivatives(substitute(form, as_x), kernel.x))


@per_equation
def separated(equation: Equation) -> Separated | None:
    kernel, d = equation.kernel, equation.dimension
    if kernel.opaque:
        return None
    one_sided, profile = _without_one_sided(kernel.source, _SUM_DEPTH)
    factors = list(one_sided.elements())
    before, after = (math.prod((one for one in factors if one.depends == side), start=ONE) for side in (ON_X, ON_Y))
    if not _is_shift_invariant(profile, kernel):
        return None
    after = substitute(after, dict(zip(kernel.y, kernel.x, strict=True)))
    return Separated(Kernel(before, d), Kernel(substitute(profile, dict.fromkeys(kernel.y, ZERO)), d), Kernel(after, d))


def _along_axes(equation: Equation, steps: Floats) -> Floats:
    """(d, steps): k(x, x + step·axis) at a point of the domain."""
    x = equation.domain.scatter(1)[:, :, None]
    return equation.kernel(x, x + np.eye(len(x))[:, :, None] * steps)


@per_equation
def units(equation: Equation) -> Floats:
    """(d,): lengths in proportion to the kernel's widths, such that the domain is at most one of them across."""
    extents = equation.domain.high - equation.domain.low
    extents = np.where(extents > 0, extents, extents.max() or 1)
    distances = extents.max() * _DISTANCES
    values = _along_axes(equation, distances)
    has_changed = np.abs(values - values[:, :1]) > _FALLEN * np.abs(values[:, :1])
    widths = distances[has_changed.argmax(axis=1)]
    if not has_changed.any(axis=1).all() or widths.min() < 10 * distances[0]:  # a kernel that is flat, or singular
        widths = np.ones(len(extents))
    widths = widths * (extents / widths).max()
    return np.asarray(np.minimum(widths, _MOST_UNEVEN * extents))


@per_equation
def is_kinked(equation: Equation) -> bool:
    """Whether the kernel is rough, also where no switch shows it, as under the arc cosine of a distance on a sphere."""
    step = 1e-3 * np.min(units(equation))
    values = _along_axes(equation, step * np.array([-1, -0.1, 0, 0.1, 1]))
    wide, narrow = (np.abs(values[:, a] + values[:, b] - 2 * values[:, 2]) for a, b in ((0, 4), (1, 3)))
    return traits(equation).rough or bool(((wide < _KINKED * narrow) & (narrow > 1e-12 * np.abs(values[:, 2]))).any())


@per_equation
def breaks_elsewhere(equation: Equation) -> bool:
    """Whether the kernel or the forcing is rough anywhere but at x = y."""
    parts = [part for part in (equation.kernel, equation.forcing) if part is not None]
    nodes = [node for part in parts for node, kind in part.switches.items() if kind >= Kind.BREAK]
    values = Program(nodes).stacked(*probes(equation))
    if equation.dimension == 1:  # there x - y itself changes its sign
        x = probes(equation)[0]
        values = values[np.abs(Program(nodes).stacked(x, x)).max(axis=1, initial=0) > 0]
    return bool(((values.min(axis=1, initial=0) < 0) & (values.max(axis=1, initial=0) > 0)).any())
