"""Write expression graphs as Python statements for Numba.

Only fixed templates and numbered names are written. Every constant is passed in an array, so no text or number of
a config reaches the source, and a sweep over parameters compiles once.
"""

import math
from collections.abc import Container, Iterable
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from fe2kind_cli.arrays import Floats
from fe2kind_cli.formula.graph import Expr, constant, ordered
from fe2kind_cli.formula.operations import OPERATIONS, STEPS

EXP_FLOOR = -600.0  # fast_exp is held here, well clear of the slow subnormal numbers
_MAGNIFYING = ("sqrt", "pow", "log", "log_near_one", *STEPS)

_PRELUDE = """\
import math

import numpy as np
from numba import njit, uint64


@njit(fastmath={{"contract"}}, forceinline=True, error_model="numpy")
def fast_exp(x):
    # exp(x) = 2^k exp(r), to a relative 5e-14. Unlike the C library's exp, this vectorises.
    x = {floor} if x < {floor} else x
    x = 700.0 if x > 700.0 else x
    rounded = x * {log2e!r} + {magic!r}  # the sum's low bits now hold k + 1023
    r = x - (rounded - {magic!r}) * {ln2!r}
    s = r * r
    even = ((({c[8]!r} * s + {c[6]!r}) * s + {c[4]!r}) * s + {c[2]!r}) * s + {c[0]!r}
    odd = ((({c[9]!r} * s + {c[7]!r}) * s + {c[5]!r}) * s + {c[3]!r}) * s + {c[1]!r}
    return (odd * r + even) * np.int64(np.float64(rounded).view(np.int64) << 52).view(np.float64)

"""


@cache
def prelude() -> str:
    half = math.log(2) / 2
    series = Polynomial([1 / math.factorial(n) for n in range(16)]).convert(domain=[-half, half], kind=Chebyshev)
    coefficients = series.truncate(10).convert(kind=Polynomial).coef.tolist()
    return _PRELUDE.format(
        floor=EXP_FLOOR, log2e=1 / math.log(2), ln2=math.log(2), magic=1.5 * 2**52 + 1023, c=coefficients
    )


def compilable(roots: Iterable[Expr]) -> bool:
    return all(node.op != "call" and OPERATIONS[node.op].source for node in ordered(roots) if node.args)


def magnified(roots: Iterable[Expr]) -> set[Expr]:
    """The nodes under a root, power, logarithm, denominator or step, where the floor of fast_exp would show."""
    nodes = ordered(roots)
    arguments = [arg for node in nodes if node.op in _MAGNIFYING for arg in node.args]
    denominators = [node.args[1] for node in nodes if node.op == "div"]
    return set(ordered(arguments + denominators))


class Writer:
    """Statements for one module. Constants are named p0, p1, ... and come from the array `p`.

    The nodes in `exact` call the C library's exp in place of fast_exp.
    """

    def __init__(self, exact: Container[Expr] = ()) -> None:
        self._constants: list[float] = []
        self._exact = exact
        self._tables: list[Floats] = []
        self._count = 0

    @property
    def constants(self) -> Floats:
        """The numbers, and after them any tables, which the code finds by their distance from the end."""
        return np.concatenate([np.array(self._constants, dtype=float), *reversed(self._tables)])

    @property
    def count(self) -> int:
        """Of the numbers so far."""
        return len(self._constants)

    def load_constants(self, start: int = 0) -> list[str]:
        return [f"p{index} = p[{index}]" for index in range(start, len(self._constants))]

    def name(self, node: Expr, names: dict[Expr, str]) -> str:
        if node.op != "const":
            return names[node]
        if node.value in (0, 1, -1):
            return {0: "0.0", 1: "1.0", -1: "(-1.0)"}[node.value]
        self._constants.append(node.value)  # one per use: values that happen to coincide must not change the source
        return f"p{len(self._constants) - 1}"

    def statements(self, roots: Iterable[Expr], names: dict[Expr, str]) -> list[str]:
        """Compute the roots from the nodes in `names`, which gains a name for each node on the way."""
        lines = []
        for node in ordered(roots, lambda node: node not in names):
            if node.args and node not in names:
                template = OPERATIONS[node.op].source
                assert template is not None
                template = template.replace("fast_exp", "math.exp") if node in self._exact else template
                names[node] = f"v{self._count}"
                self._count += 1
                lines.append(f"{names[node]} = {template.format(*self._arguments(node, names))}")
        return lines

    def _arguments(self, node: Expr, names: dict[Expr, str]) -> list[str]:
        table_of = OPERATIONS[node.op].table
        if table_of is None:
            return [self.name(arg, names) for arg in node.args]
        table = table_of(node.args[-1].value)
        if not any(table is known for known in self._tables):
            self._tables.append(table)
        last = next(index for index, known in enumerate(self._tables) if known is table)
        from_end = constant(sum(map(len, self._tables[: last + 1])))
        return [self.name(arg, names) for arg in (*node.args[:-1], from_end)]


def indent(lines: Iterable[str], levels: int) -> str:
    return ("\n" + "    " * levels).join(lines) or "pass"
