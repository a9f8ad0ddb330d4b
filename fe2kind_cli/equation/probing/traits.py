"""Facts about an equation that solvers ask before they start, found by sampling it at fixed points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.advice import NYSTROM_DIMENSIONS, SHAPE_DIMENSIONS
from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.domains.points import halton
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.domains.states import States
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.places import region_around
from fe2kind_cli.equation.system import FORCING, Term
from fe2kind_cli.errors import InputError, KeyPath
from fe2kind_cli.formula import tables
from fe2kind_cli.formula.graph import MIXED, ON_Y, Expr, ordered
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind

_SAMPLES = 2048
_TERM_SAMPLES, _TERM_REACH = 512, 5  # for each term of a system: pairs, and widths around the landmarks


class Traits(NamedTuple):
    negative: str | None  # why the equation is not positive, as "the kernel is negative in places"
    positive_kernel: bool  # nowhere negative, so that Perron and Frobenius's theorem holds for the first mode
    symmetric: bool
    rough: bool  # the kernel may kink, jump or blow up where x and y meet a curve


def _unit_pairs(dimension: int, count: int) -> Floats:
    """Points of the unit cube, the last eighth of them crowded towards its walls."""
    unit = halton(dimension, count)
    last = unit[:, -count // 8 :]
    last[:] = np.where(last < 0.5, last**8, 1 - (1 - last) ** 8).clip(1e-9, 1 - 1e-9)
    return unit


def _draw_together(x: Floats, y: Floats) -> None:
    """Every third y moves towards its x, in place."""
    y[:, ::3] = x[:, ::3] + (y[:, ::3] - x[:, ::3]) * np.geomspace(1e-5, 1, y[:, ::3].shape[1])


@per_equation
def probes(equation: Equation) -> tuple[Floats, Floats]:
    """Pairs (x, y) inside the domain: all over it, near its walls, and near each other."""
    d = equation.dimension
    if isinstance(equation.domain, Shape):  # a formula need not hold outside it
        x = equation.domain.scatter(_SAMPLES)
        return x, x[:, np.random.default_rng(0).permutation(_SAMPLES)]
    unit = _unit_pairs(2 * d, _SAMPLES)
    boxes = [equation.region(2)] if equation.domain.bounded else [equation.region(2), equation.region(8)]
    x, y = (np.hstack([box.from_unit(side) for box in boxes]) for side in (unit[:d], unit[d:]))
    _draw_together(x, y)
    return x, y


def term_probes(equation: Equation, term: Term) -> tuple[Ints, Floats, Floats]:
    """The same for a term of a system: a block for each pair, and its continuous coordinates. Each block has some."""
    system, sides = equation.system, []
    unknowns = system.unknowns[term.target], system.source_of(term)
    each = -(-_TERM_SAMPLES // len(term.rows)) if any(one.box.dimension for one in unknowns) else 1
    blocks = np.tile(np.arange(len(term.rows)), each)
    unit = _unit_pairs(sum(term.widths), min(len(blocks), _SAMPLES))
    unit = unit[:, np.arange(len(blocks)) % unit.shape[1]]
    for unknown, part in zip(unknowns, np.split(unit, term.widths[:1]), strict=True):
        marks = [] if unknown.box.bounded else equation.places[unknown.index]
        region = region_around(unknown.box, marks, _TERM_REACH)
        sides.append(region.from_unit(part) if region.dimension else np.zeros(part.shape))
    if term.target == term.source:
        _draw_together(*sides)
    return blocks, sides[0], sides[1]


def place_text(point: Floats) -> str:
    return ", ".join(f"{value:.6g}" for value in point).join("()" if len(point) > 1 else ("", ""))


def why_undefined(function: Kernel, x: Floats, y: Floats) -> str:
    """Advice on a formula that is NaN or infinite at a pair of points."""
    for node, arguments in function.failing_parts(x, y):
        if node.op in ("piecewise", "entry"):
            at = place_text(np.array(arguments[:-1]))
            return f"It looks up {at}, but {tables.range_of(arguments[-1])}."
        if all(arguments) and np.isinf(Program([node])(x, y)[0]):
            return "A part of it overflows there: narrow the domain, or write it as exp of a sum of logarithms."
    return (
        "Look for a log, root or power of a negative number or a division by zero; narrow the domain, or guard it "
        "with where(...)."
    )


def _defined(function: Kernel, x: Floats, y: Floats, key: KeyPath, place: Callable[[int], str]) -> Floats:
    values = function(x, y)
    if key[0] == "kernel":  # a pole there may come out as NaN, as 0·∞ does in a complex product
        values[np.isnan(values) & (x[: len(y)] == y[: len(x)]).all(axis=0)] = np.inf
    bad = np.flatnonzero(np.isnan(values))
    if len(bad) or np.isinf(values).mean() > 0.01:
        at = int(bad[0] if len(bad) else np.flatnonzero(np.isinf(values))[0])
        raise InputError(
            f"the {key[0]} is {'NaN' if len(bad) else 'infinite'}{place(at)}, inside the domain. "
            + why_undefined(function, x[:, at], y[:, at]),
            ("problem", *key),
        )
    return values


def _at(x: Floats, y: Floats) -> str:
    """' at x = 1, y = 2', without a side that has no coordinates."""
    places = [f"{side} = {place_text(point)}" for side, point in (("x", x), ("y", y)) if len(point)]
    return f" at {', '.join(places)}" if places else ""


def _fault(values: Floats) -> str | None:
    if np.iscomplexobj(values):
        return "complex"
    return "negative in places" if values.min() < -1e-13 * np.abs(values[np.isfinite(values)]).max() else None


def _negative(equation: Equation, kernels: list[Floats], forcings: list[Floats]) -> str | None:
    parts = {"the kernel": kernels, "the forcing": forcings, "lambda": [np.array([equation.lam])]}
    return next((f"{name} is {fault}" for name, all_ in parts.items() for one in all_ if (fault := _fault(one))), None)


def _is_mirrored(values: Floats, mirrored: Floats) -> bool:
    return not np.iscomplexobj(values) and np.allclose(values, mirrored, 1e-9, 1e-14 * np.median(np.abs(values)))


def _breaks_between(kernel: Kernel, x: Floats, y: Floats, is_mixed: Callable[[Expr], bool]) -> bool:
    """Whether a switch in both x and y passes through zero. x = y is tried too."""
    pairs = [(x, y), *([(x[:, :64], x[: len(y), :64])] if len(x) >= len(y) else [])]
    for node, kind in kernel.switches.items():
        if kind >= Kind.BREAK and is_mixed(node):
            values = np.concatenate([Program([node]).stacked(*pair)[0] for pair in pairs])
            if values.min() <= 0 <= values.max():
                return True
    return False


class _Sampled(NamedTuple):
    values: Floats
    points: tuple[Floats, Floats]  # of the domain
    rough: bool


def _sampled(equation: Equation, term: Term) -> _Sampled:
    system = equation.system
    target, source = system.unknowns[term.target], system.source_of(term)
    blocks, x, y = term_probes(equation, term)
    at_x, at_y = target.points(term.rows[blocks], x), source.points(term.columns[blocks], y)
    key: KeyPath = ("forcing",) if term.source == FORCING else ("kernel",)
    if system.domain.named:
        key += (target.state.name + ("" if term.source == FORCING else f" from {source.state.name}"),)
    values = _defined(term.kernel, term.at(x, blocks), y, key, lambda at: _at(at_x[:, at], at_y[:, at]))

    def is_mixed(node: Expr) -> bool:
        return bool(node.depends & ON_Y) and any(p.op == "x" and p.value < target.width for p in ordered([node]))

    is_rough = source.box.dimension > 1 and _breaks_between(term.kernel, term.at(x, blocks), y, is_mixed)
    return _Sampled(
        values, (system.domain.joined(target.index, at_x), system.domain.joined(source.index, at_y)), is_rough
    )


def _system_traits(equation: Equation) -> Traits:
    """Only a kink over a state of several dimensions counts as rough: along a line it is integrated exactly."""
    terms = [_sampled(equation, term) for term in equation.system.terms]
    kernels, forcings = [one.values for one in terms], [_sampled(equation, t).values for t in equation.system.supplies]
    symmetric = all(_is_mirrored(one.values, equation.kernel(*one.points[::-1])) for one in terms)
    is_positive = not any(map(_fault, kernels))
    return Traits(_negative(equation, kernels, forcings), is_positive, symmetric, any(one.rough for one in terms))


@per_equation
def traits(equation: Equation) -> Traits:
    """Raises InputError if the kernel or the forcing is undefined somewhere in the domain."""
    found = _of_formulas(equation)
    if equation.nonlinear is not None:  # the skeleton's sign and its symmetry say nothing of the solution
        return Traits("it is nonlinear", False, False, found.rough)
    if equation.spectrum == "smallest-real":  # Perron's theorem speaks of the other end of the spectrum
        return found._replace(negative=found.negative or "the smallest eigenvalue is asked for", positive_kernel=False)
    return found


def _of_formulas(equation: Equation) -> Traits:
    if equation.is_system and equation.continuous_dimension <= NYSTROM_DIMENSIONS:
        return _system_traits(equation) if equation.by_states is equation else traits(equation.by_states)
    if equation.domain.kind == "region" and (equation.dimension > SHAPE_DIMENSIONS or not equation.domain.bounded):
        return traits(equation.on_box)
    if isinstance(equation.domain, States):
        raise InputError(f"a state may have at most {NYSTROM_DIMENSIONS} continuous axes.", ("problem", "states"))
    x, y = probes(equation)
    kernel = _defined(equation.kernel, x, y, ("kernel",), lambda at: _at(x[:, at], y[:, at]))
    forcings = []
    if equation.forcing is not None:
        forcings.append(_defined(equation.forcing, x, y, ("forcing",), lambda at: _at(x[:, at], y[:0, at])))
    is_rough = _breaks_between(equation.kernel, x, y, lambda node: node.depends == MIXED)
    symmetric = _is_mirrored(kernel, equation.kernel(y, x))
    return Traits(_negative(equation, [kernel], forcings), _fault(kernel) is None, symmetric, is_rough)


def jumps(function: Kernel, equation: Equation, moving_only: bool = False) -> bool:
    """Whether the kernel or the forcing is discontinuous inside the domain.

    Pairs of probes on either side of a switch are drawn together by bisection. The function jumps there if the gap
    between its two values does not close. `moving_only` looks only at the jumps in y whose place depends on x.
    """
    pairs = np.vstack(probes(equation))
    d = equation.dimension
    size = np.quantile(np.abs(function(pairs[:d], pairs[d:])), 0.99)
    suspects = [node for node, kind in function.switches.items() if kind == Kind.JUMP or function.opaque]
    for program in (Program([node]) for node in suspects if node.depends == MIXED or not moving_only):
        above = program.stacked(pairs[:d], pairs[d:])[0] > 0
        crossing = np.flatnonzero(above[:-1] != above[1:])[:256]
        here, there = pairs[:, crossing], pairs[:, crossing + 1]
        gaps = []
        for halving in range(36 if len(crossing) else 0):
            middle = (here + there) / 2
            same = (program.stacked(middle[:d], middle[d:])[0] > 0) == above[crossing]
            here, there = np.where(same, middle, here), np.where(same, there, middle)
            if halving in (25, 35):
                gaps.append(np.abs(function(here[:d], here[d:]) - function(there[:d], there[d:])))
        if gaps and ((gaps[1] > 1e-6 * size) & (gaps[1] > 0.5 * gaps[0])).any():
            return True
    return False
