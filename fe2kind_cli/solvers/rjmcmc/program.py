"""Join the chain to one equation's kernel and forcing: compiled for formulas, interpreted for callables."""

import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.compiler.cache import load
from fe2kind_cli.compiler.source import Writer, compilable, indent
from fe2kind_cli.compiler.special import definitions_for
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.formula.graph import Expr, ordered, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.solvers.rjmcmc import chain

_HELPERS = (chain.component_log_density, chain.log_proposal, chain.link)
_HEADER = """\
from __future__ import annotations

import math

import numpy as np
from numba import njit

"""
_OPTIONS = 'error_model="numpy", _nrt=False'  # nothing is allocated, so array views need no reference counts
_SIGNATURE = (
    "i8(f8[:, ::1], f8[::1], i8, f8[::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1], i8[:, ::1])"
)


class Chain(NamedTuple):
    advance: Callable[..., int]
    constants: Floats
    compiled: bool


def _factors(equation: Equation) -> dict[str, Expr]:
    assert equation.forcing is not None
    with np.errstate(divide="ignore"):
        log_lambda = float(np.log(equation.lam))
    return {"log_kernel": equation.kernel.log_magnitude + log_lambda, "log_forcing": equation.forcing.log_magnitude}


def _interpreted(factors: dict[str, Expr]) -> Chain:
    def scalar(program: Program) -> Callable[[Floats, Floats, Floats], float]:
        return lambda x, y, p: float(program(x, y)[0])

    names: dict[str, Any] = vars(chain) | {name: scalar(Program([node])) for name, node in factors.items()}
    for function in (*_HELPERS, chain.advance):
        names[function.__name__] = FunctionType(function.__code__, names)
    return Chain(names["advance"], np.empty(0), False)


@per_equation
def build_chain(equation: Equation) -> Chain:
    factors = _factors(equation)
    if not compilable(factors.values()):
        return _interpreted(factors)
    writer, parts = Writer(exact=set(ordered(factors.values()))), []
    for name, root in factors.items():
        names = {variable(side, axis): f"{side}[{axis}]" for side in "xy" for axis in range(equation.dimension)}
        first = writer.count
        body = [*writer.statements([root], names), f"return {writer.name(root, names)}"]
        parts.append(f"@njit({_OPTIONS})\ndef {name}(x, y, p):\n    {indent(writer.load_constants(first) + body, 1)}\n")
    parts += [f"@njit({_OPTIONS})\n{inspect.getsource(helper)}" for helper in _HELPERS]
    parts.append(f'@njit("{_SIGNATURE}", {_OPTIONS}, nogil=True, cache=CACHE)\n{inspect.getsource(chain.advance)}')
    source = "\n".join(parts)
    return Chain(load(_HEADER + definitions_for(source) + source).advance, writer.constants, True)
