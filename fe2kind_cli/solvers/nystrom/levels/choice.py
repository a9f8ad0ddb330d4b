"""Which operator suits an equation, how fine it starts, and what accuracy can be expected of it."""

import numpy as np

from fe2kind_cli.advice import SHAPE_DIMENSIONS
from fe2kind_cli.equation.domains.shapes import Shape, Sites
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.stationary import is_kinked, separated, units
from fe2kind_cli.equation.probing.traits import jumps, traits
from fe2kind_cli.formula.switches import Kind
from fe2kind_cli.operators.fourier import FourierOperator
from fe2kind_cli.operators.galerkin import GalerkinOperator
from fe2kind_cli.operators.levels import LevelOperator
from fe2kind_cli.operators.scattered import ScatteredOperator, is_rough_on_nodes
from fe2kind_cli.quadrature.following import curves_of

_FEW_SITES = 5000  # up to here the whole matrix is used at once
_FIRST_NODES, _NODES_PER_MODE = 200, 6  # scattered ones, at least, and for each mode: fewer cannot tell the modes apart
_FIRST_GRID = {1: 64, 2: 24, 3: 10}  # spacings along the longest side
_SPACINGS_PER_MODE = 2.4  # across, for each half wave of the last mode
# Along an axis, at least, and for each half wave: a little above the π/2 that resolves one.
_FIRST_POLYNOMIALS, _POLYNOMIALS_PER_MODE = 8, 1.9
# Eigenvalues converge far faster than the values at the worst point, so more is aimed at than is promised.
_BEYOND = 0.01
_BOX_DEFAULT, _BOX_AIM = 1e-3, 1e-8


def _roughest_part(equation: Equation) -> Kind:
    """Of the forcing, and of the factors beside the kernel's profile."""
    parts = separated(equation)
    assert parts is not None
    functions = [parts.before, parts.after, *([equation.forcing] if equation.forcing else [])]
    return max((kind for function in functions for kind in function.switches.values()), default=Kind.RIDGE)


def suits_galerkin(equation: Equation) -> bool:
    """On a box: a kernel of x - y that kinks or blows up. A smooth one does as well on a grid of Gauss nodes."""
    if equation.domain.kind != "box" or equation.dimension not in (2, 3) or not equation.domain.bounded:
        return False
    if equation.kernel.is_complex:
        return False
    return traits(equation).rough and separated(equation) is not None and _roughest_part(equation) < Kind.BREAK


def is_summed_whole(equation: Equation) -> bool:
    return isinstance(equation.domain, Sites) and int(np.count_nonzero(equation.domain.weights)) <= _FEW_SITES


def kind_for(equation: Equation) -> type[LevelOperator]:
    if not isinstance(equation.domain, Shape):
        return GalerkinOperator
    is_stationary = equation.dimension <= SHAPE_DIMENSIONS and separated(equation) is not None
    if not is_stationary or is_summed_whole(equation) or equation.nonlinear is not None:
        return ScatteredOperator
    # A uniform grid follows no curve, and reaches past the boundary, where a jump may be read on the wrong side.
    gains_by_following = curves_of(equation)[0] is not None and not is_kinked(equation)
    return ScatteredOperator if gains_by_following or _roughest_part(equation) == Kind.JUMP else FourierOperator


def first_resolution(equation: Equation, kind: type[LevelOperator]) -> float:
    """The nodes across the domain's longest side on the first level.

    By Weyl's law the last of m modes has about m^(1/d) half waves across the domain, and each needs a few nodes.
    """
    domain, own = equation.domain, equation.domain.own_dimension
    if kind is ScatteredOperator:
        nodes = _FEW_SITES if is_summed_whole(equation) else max(_FIRST_NODES, _NODES_PER_MODE * equation.modes)
        return float(nodes ** (1 / own))
    filled = 1.0  # the share of a cube of one unit that the domain takes
    if not isinstance(domain, Sites):
        measure = domain.measure if isinstance(domain, Shape) else np.prod(domain.high - domain.low)
        filled = float(np.clip(measure / np.prod(np.sort(units(equation))[:own]), 0.01, 4))
    across = (equation.modes / filled) ** (1 / own)
    if kind is GalerkinOperator:
        return float(max(_FIRST_POLYNOMIALS, _POLYNOMIALS_PER_MODE * across))
    return float(max(_FIRST_GRID[domain.dimension], _SPACINGS_PER_MODE * across))


def shape_tolerance(equation: Equation) -> float:
    """What nodes of an affordable number can be expected to reach."""
    if is_summed_whole(equation):
        return 1e-9
    if not is_rough_on_nodes(equation):
        return 1e-5 if equation.dimension <= 2 else 1e-3
    return 1e-3 if kind_for(equation) is FourierOperator or equation.dimension == 1 else 1e-2


def aim(equation: Equation, tolerance: float) -> float:
    """The error to go on for while that is cheap. A tolerance looser than the default asks for speed instead."""
    is_shape = isinstance(equation.domain, Shape)
    default = shape_tolerance(equation) if is_shape else _BOX_DEFAULT
    return tolerance if tolerance > default else min(tolerance, _BEYOND * default if is_shape else _BOX_AIM)


def is_erratic(equation: Equation) -> bool:
    """Whether a jump that the nodes do not follow makes the error fall by fits and starts."""
    is_followed = curves_of(equation)[0] is not None
    return any(jumps(part, equation, is_followed) for part in (equation.kernel, equation.forcing) if part is not None)
