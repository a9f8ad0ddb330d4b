"""The formulas of an equation that are integrated on a grid or a shape, whose nodes follow no curve of theirs."""

from collections.abc import Iterator
from typing import NamedTuple

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.domains.shapes import Shape, Sites
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.traits import probes, term_probes
from fe2kind_cli.equation.system import FORCING, Term
from fe2kind_cli.formula.graph import ON_Y, Expr
from fe2kind_cli.formula.program import Program


class Part(NamedTuple):
    """The kernel, the forcing, or one term of a system."""

    name: str
    function: Kernel
    points: dict[str, Floats]  # some pairs, as the function's "x" and "y"
    domains: dict[str, Domain]  # of those sides that have no panels
    term: Term | None = None

    def lies_at_the_diagonal(self, switch: Expr) -> bool:
        """Whether it is zero wherever y = x."""
        x, y = self.points["x"], self.points["y"]
        return bool(switch.depends & ON_Y) and len(x) >= len(y) and not Program([switch]).stacked(x, x[: len(y)]).any()


def parts_without_panels(equation: Equation) -> Iterator[Part]:
    if isinstance(equation.domain, Sites):  # their sum is the integral, so it misses nothing
        return
    if equation.is_system:
        equation = equation.by_states
        for term in equation.system.terms + equation.system.supplies:
            boxes = {"x": equation.system.unknowns[term.target].box, "y": equation.system.source_of(term).box}
            if domains := {side: box for side, box in boxes.items() if box.dimension > 1}:
                blocks, x, y = term_probes(equation, term)
                name = "forcing" if term.source == FORCING else "kernel"
                yield Part(name, term.kernel, {"x": term.at(x, blocks), "y": y}, dict(domains), term)
    elif equation.dimension > 1 or isinstance(equation.domain, Shape):
        x, y = probes(equation)
        for name, function in (("kernel", equation.kernel), ("forcing", equation.forcing)):
            if function is not None:
                yield Part(name, function, {"x": x, "y": y}, dict.fromkeys("xy", equation.domain))
