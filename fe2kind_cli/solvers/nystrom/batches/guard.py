"""Whether a rule can see all of a formula, for each set of parameters.

Two rules that agree can both have missed a narrow peak. But a formula is built of a few functions, each of which
changes on a known scale of its argument. If every such argument changes slowly from one probe to the next, nothing can
hide between the nodes. The probes are evenly spaced, about twice as far apart as the nodes in the middle of a rule.
"""

from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.formula.calculus import degree
from fe2kind_cli.formula.graph import MIXED, ON_PARAMETERS, ON_X, ON_Y, ZERO, Expr, apply, ordered, substitute, variable
from fe2kind_cli.formula.program import Program

_MOST_BEND = 16.0  # of an exponent: a normal density's is 16 where the probes are four standard deviations apart
_MOST_RISE = 6.0  # of an exponent, for each probe there is: Gauss nodes crowd at a wall, and see a layer that steep
_MOST_STEP = 2.8  # below π, so that no wave is mistaken for a slower one
_MOST_RATIO = 4.0  # of a step to the distance from a pole
_X, _Y = variable("x", 0), variable("y", 0)


class Scale(Enum):
    """What an argument must do for the function of it to be resolved."""

    EXPONENT = auto()  # bend little
    UNIT = auto()  # move by little
    POLE = auto()  # stay well away from 0
    BREAK = auto()  # keep its sign


class UnbatchableError(Exception):
    """The formula has a part whose scale is not known."""


_POLYNOMIAL = ("add", "sub", "mul", "square", "where")  # a choice changes only where a part of its condition breaks
_SCALES = {
    **dict.fromkeys(("exp", "expm1", "sinh", "cosh"), Scale.EXPONENT),
    **dict.fromkeys(("logistic", "tanh", "erf", "erfc", "sin", "cos", "atan", "asinh", "log_normal_mass"), Scale.UNIT),
    **dict.fromkeys(("log", "sqrt", "lgamma"), Scale.POLE),
    **dict.fromkeys(("abs", "sign", "positive", "nonnegative"), Scale.BREAK),
}


def _arguments(node: Expr) -> list[tuple[Expr, Scale]]:
    match node.op, node.args:
        case "div" | "ratio", [_, bottom]:
            return [(bottom, Scale.POLE)]
        case "pow", [base, power]:
            return [(base, Scale.POLE), (power * apply("log", apply("abs", base)), Scale.EXPONENT)]
        case "log1p", [excess]:
            return [(1 + excess, Scale.POLE)]
        case "min" | "max", [first, second]:
            return [(first - second, Scale.BREAK)]
    if node.op in _SCALES:
        return [(argument, _SCALES[node.op]) for argument in node.args]
    if node.args and node.op not in _POLYNOMIAL:
        raise UnbatchableError
    return []


def _is_the_diagonal(argument: Expr) -> bool:
    is_straight = degree(argument, ON_X) == degree(argument, ON_Y) == 1
    return is_straight and substitute(argument, {_Y: _X}) is ZERO


def _is_resolved(values: Floats, scale: Scale) -> Mask:
    """values: (sets, lines, probes). The answer is for each set."""
    steps = values[..., 1:] - values[..., :-1]
    if scale is Scale.UNIT:
        return np.asarray(np.abs(steps).max(axis=(1, 2)) <= _MOST_STEP)
    bends = np.abs(steps[..., 1:] - steps[..., :-1])
    if scale is Scale.EXPONENT:
        is_gentle = np.abs(steps).max(axis=(1, 2)) <= _MOST_RISE * values.shape[-1]
        return np.asarray(is_gentle & (bends.max(axis=(1, 2)) <= _MOST_BEND))
    sizes = np.abs(values)
    is_clear = (values.min(axis=(1, 2)) > 0) | (values.max(axis=(1, 2)) < 0)
    is_clear &= (bends <= 2 * np.minimum(sizes[..., 1:-1], np.abs(values[..., 1:-1] + steps[..., 1:] / 2))).all((1, 2))
    if scale is Scale.POLE:
        is_clear &= (np.abs(steps) <= _MOST_RATIO * np.minimum(sizes[..., 1:], sizes[..., :-1])).all(axis=(1, 2))
    return np.asarray(is_clear)


def _is_uneventful(values: Floats, scale: Scale) -> Mask:
    """On the way to infinity, an argument neither turns nor, unless it is an exponent, changes its sign."""
    steps = np.diff(values)
    found = np.asarray((steps >= 0).all(axis=2) | (steps <= 0).all(axis=2))
    if scale is not Scale.EXPONENT:
        found &= (values > 0).all(axis=2) | (values < 0).all(axis=2)
    return np.asarray(found.all(axis=1))


class Guard:
    """Raises UnbatchableError. Parameters have the shape (parameters, sets, 1, 1), and points (sets or 1, count)."""

    def __init__(self, formulas: Iterable[Expr]) -> None:
        nodes = ordered(formulas)
        found = dict.fromkeys(pair for node in nodes if node.depends & MIXED for pair in _arguments(node))
        varying = [(argument, scale) for argument, scale in found if argument.depends & MIXED]
        self._watched = [pair for pair in varying if not (pair[1] is Scale.BREAK and _is_the_diagonal(pair[0]))]
        self.breaks_on_diagonal = len(self._watched) < len(varying)
        self._program = Program(argument for argument, _ in self._watched)
        self._constants = Program(node for node in nodes if node.depends == ON_PARAMETERS)

    @property
    def arguments(self) -> list[Expr]:
        return [argument for argument, _ in self._watched]

    def admits(self, p: Floats) -> Mask:
        """Whether the parameters are in range: no scale is negative, and no constant is NaN or infinite."""
        return np.asarray(np.isfinite(np.reshape(self._constants(p=p), (-1, p.shape[1]))).all(axis=0))

    def resolves(self, p: Floats, probes: Floats) -> Mask:
        found = np.ones(p.shape[1], bool)
        arguments = self._program([probes[:, :, None]], [probes[:, None, :]], p=p)
        for (argument, scale), values in zip(self._watched, arguments, strict=True):
            if argument.depends & ON_X:
                found &= _is_resolved(values.swapaxes(1, 2), scale)
            if argument.depends & ON_Y:
                found &= _is_resolved(values, scale)
        return found

    def sees_nothing_beyond(self, p: Floats, probes: Floats, far: Floats) -> Mask:
        """Past an end of the window: no peak or step in x, where mass could land, nor on x = y, where it could stay."""
        found, outwards = np.ones(p.shape[1], bool), far[:, None, :]
        for y in (probes[:, :, None], outwards):
            for (_, scale), values in zip(self._watched, self._program([outwards], [y], p=p), strict=True):
                if values.shape[2] > 1:
                    found &= _is_uneventful(values, scale)
        return found
