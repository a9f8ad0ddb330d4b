"""Facts about an equation that solvers ask before they start, found by sampling it at fixed points."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.points import halton
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import MIXED
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind

_SAMPLES = 2048


class Traits(NamedTuple):
    negative: str | None  # why the equation is not positive, as "the kernel is negative in places"
    positive_kernel: bool  # nowhere negative, so that Perron and Frobenius's theorem holds
    symmetric: bool
    rough: bool  # the kernel may kink, jump or blow up where x and y meet a curve


@per_equation
def probes(equation: Equation) -> tuple[Floats, Floats]:
    """Pairs (x, y) inside the domain: all over it, near its walls, and near each other."""
    d = equation.dimension
    unit = halton(2 * d, _SAMPLES)
    unit[:, -256:] = np.where(unit[:, -256:] < 0.5, unit[:, -256:] ** 8, 1 - (1 - unit[:, -256:]) ** 8).clip(
        1e-9, 1 - 1e-9
    )
    boxes = [equation.region(2)] if equation.domain.bounded else [equation.region(2), equation.region(8)]
    x, y = (np.hstack([box.from_unit(side) for box in boxes]) for side in (unit[:d], unit[d:]))
    y[:, ::3] = x[:, ::3] + (y[:, ::3] - x[:, ::3]) * np.geomspace(1e-5, 1, y[:, ::3].shape[1])
    return x, y


def place_text(point: Floats) -> str:
    return ", ".join(f"{value:.6g}" for value in point).join("()" if len(point) > 1 else ("", ""))


def why_undefined(function: Kernel, x: Floats, y: Floats) -> str:
    """Advice on a formula that is NaN or infinite at a pair of points."""
    if function.overflows(x, y):
        return "A part of it overflows there: narrow the domain, or write it as exp of a sum of logarithms."
    return (
        "Look for a log, root or power of a negative number or a division by zero; narrow the domain, or guard it "
        "with where(...)."
    )


def _defined(name: str, function: Kernel, x: Floats, y: Floats) -> Floats:
    values = function(x, y)
    bad = np.flatnonzero(np.isnan(values))
    if len(bad) or np.isinf(values).mean() > 0.01:
        at = bad[0] if len(bad) else np.flatnonzero(np.isinf(values))[0]
        place = f"x = {place_text(x[:, at])}" + (f", y = {place_text(y[:, at])}" if name == "kernel" else "")
        raise InputError(
            f"the {name} is {'NaN' if len(bad) else 'infinite'} at {place}, inside the domain. "
            + why_undefined(function, x[:, at], y[:, at]),
            ("problem", name),
        )
    return values


def _fault(values: Floats) -> str | None:
    if np.iscomplexobj(values):
        return "complex"
    return "negative in places" if values.min() < -1e-13 * np.abs(values[np.isfinite(values)]).max() else None


@per_equation
def traits(equation: Equation) -> Traits:
    """Raises InputError if the kernel or the forcing is undefined somewhere in the domain."""
    x, y = probes(equation)
    kernel = _defined("kernel", equation.kernel, x, y)
    forcing = np.zeros(1) if equation.forcing is None else _defined("forcing", equation.forcing, x, y)
    parts = {"the kernel": kernel, "the forcing": forcing, "lambda": np.array([equation.lam])}
    negative = next((f"{name} is {fault}" for name, values in parts.items() if (fault := _fault(values))), None)
    floor = 1e-14 * np.median(np.abs(kernel))
    symmetric = not equation.kernel.is_complex and np.allclose(kernel, equation.kernel(y, x), rtol=1e-9, atol=floor)
    near = np.hstack([x[:, :64]] * 2), np.hstack([x[:, :64], y[:, :64]])
    rough = False
    for node, kind in equation.kernel.switches.items():
        if kind >= Kind.BREAK and node.depends == MIXED:
            values = np.concatenate([Program([node]).stacked(*pair)[0] for pair in ((x, y), near)])
            rough |= bool(values.min() <= 0 <= values.max())
    return Traits(negative, _fault(kernel) is None, bool(symmetric), rough)


def jumps(function: Kernel, equation: Equation) -> bool:
    """Whether the kernel or the forcing is discontinuous inside the domain."""
    pairs = np.vstack(probes(equation))
    d = equation.dimension
    size = np.quantile(np.abs(function(pairs[:d], pairs[d:])), 0.99)
    suspects = [node for node, kind in function.switches.items() if kind == Kind.JUMP or function.opaque]
    for program in (Program([node]) for node in suspects):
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
