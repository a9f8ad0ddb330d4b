"""Parameters that are no plain values: functions, given by a formula or by a table, and large arrays."""

import re
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula import tables
from fe2kind_cli.formula.syntax import NAME


class Function(NamedTuple):
    arguments: tuple[str, ...]
    source: Any  # a formula, a number, or a list of these


class Tabulated(NamedTuple):
    number: float  # see tables.register


Definition = Function | Tabulated | Floats


def signature(key: str) -> tuple[str, tuple[str, ...]]:
    """'f(a, b)' as ('f', ('a', 'b')). A plain name has no arguments."""
    found = re.fullmatch(r"(.*?) *\((.*)\) *", key)
    return (key, ()) if found is None else (found[1], tuple(map(str.strip, found[2].split(","))))


def function_of(arguments: tuple[str, ...], source: Any) -> Function:
    if len(set(arguments)) < len(arguments) or not all(re.fullmatch(NAME, name) for name in arguments):
        raise InputError("a function's arguments are different names, as in f(a, b).")
    return Function(arguments, source)


def tabulated(name: str, knots: Floats, values: Floats, between: str, outside: str | float | None) -> Tabulated:
    """between: linear, steps or cubic. outside: None for NaN, `ends` for the nearest row's value, or a number."""
    cubics = np.zeros((len(knots) + 1, 4))
    cubics[1:-1, 3] = values[:-1]
    if between == "linear":
        cubics[1:-1, 2] = np.diff(values) / np.diff(knots)
    elif between == "cubic":
        from scipy.interpolate import PchipInterpolator

        cubics[1:-1] = PchipInterpolator(knots, values).c.T
    cubics[[0, -1], 3] = values[[0, -1]] if outside == "ends" else np.nan if outside is None else outside
    its_range = (
        f"the table of '{name}' goes from {knots[0]:.10g} to {knots[-1]:.10g}. Extend it, narrow the domain, or give "
        "it 'outside: ends' or 'outside: 0'"
    )
    if between == "steps":  # the last row holds at its own knot, in a piece of no width
        knots, cubics = np.append(knots, knots[-1]), np.insert(cubics, -1, [0, 0, 0, values[-1]], axis=0)
    return Tabulated(tables.register(tables.packed_pieces(knots, cubics), its_range))
