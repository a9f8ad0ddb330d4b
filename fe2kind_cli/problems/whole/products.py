"""Write an integrand as a short sum of products, before(x)·kernel(x, y)·density(y), with the unknowns out of
the kernel.
"""

from collections.abc import Container
from typing import NamedTuple

from fe2kind_cli.equation.nonlinear import moving_switches
from fe2kind_cli.formula.graph import ONE, ZERO, Expr, apply
from fe2kind_cli.formula.switches import Kind
from fe2kind_cli.formula.unknowns import has_coordinate, unknowns_in

_MOST = 8  # products: each costs a matrix, and products of sums multiply out


class Product(NamedTuple):
    before: Expr = ONE
    kernel: Expr = ONE
    density: Expr = ONE

    def times(self, other: "Product") -> "Product":
        return Product(*(first * second for first, second in zip(self, other, strict=True)))


def _whole(node: Expr, numbers: Container[Expr]) -> Product | None:
    """A formula as one factor, if its unknowns are all on one side.

    numbers: the unknowns that are the same at every x, and so may stand on either side.
    """
    held = unknowns_in(node)
    if not held:
        return Product(kernel=node)
    if not has_coordinate(node, "y") and all(one.op == "x" for one in held):
        return Product(before=node)
    is_in_y = not has_coordinate(node, "x") and all(one.op == "y" or one in numbers for one in held)
    # A polynomial cannot hold a jump that moves, but a kernel's rows are cut at one.
    return Product(density=node) if is_in_y and not moving_switches(node, Kind.JUMP) else None


def _taken_apart(node: Expr, numbers: Container[Expr]) -> list[Product] | None:
    args = node.args
    if node.op == "mul":
        return [first.times(second) for first in products(args[0], numbers) for second in products(args[1], numbers)]
    if node.op in ("div", "ratio") and len(below := products(args[1], numbers)) == 1:
        pairs = [zip(one, below[0], strict=True) for one in products(args[0], numbers)]
        return [Product(*(top / bottom for top, bottom in pair)) for pair in pairs]
    if node.op in ("add", "sub") and _whole(node, numbers) is None:
        return products(args[0], numbers) + products(args[1] if node.op == "add" else -args[1], numbers)
    if node.op == "where" and not unknowns_in(args[0]) and _whole(node, numbers) is None:
        yes = [one._replace(kernel=apply("where", args[0], one.kernel, ZERO)) for one in products(args[1], numbers)]
        no = [one._replace(kernel=apply("where", args[0], ZERO, one.kernel)) for one in products(args[2], numbers)]
        return yes + no
    return None


def products(integrand: Expr, numbers: Container[Expr]) -> list[Product]:
    """What cannot be taken apart, as 1/(x + y + u(y)), stays in the kernel, whose rows then change with u."""
    found = _taken_apart(integrand, numbers) if unknowns_in(integrand) else None
    kernels: dict[tuple[Expr, Expr], Expr] = {}
    for before, kernel, density in found or ():
        kernels[before, density] = kernels.get((before, density), ZERO) + kernel
    if found is None or len(kernels) > _MOST:
        return [_whole(integrand, numbers) or Product(kernel=integrand)]
    return [Product(before, kernel, density) for (before, density), kernel in kernels.items() if kernel is not ZERO]
