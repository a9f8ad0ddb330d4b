"""From equations as they were read to their nonlinear form, and to its skeleton."""

import math
from collections.abc import Callable

from fe2kind_cli.equation.joined import Key
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.nonlinear import EVERYWHERE, Integral, Nonlinear
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula import unknowns
from fe2kind_cli.formula.calculus import degree, derivatives
from fe2kind_cli.formula.graph import ON_X, ONE, ZERO, Expr, ordered, substitute, total, variable
from fe2kind_cli.formula.switches import singular_switches
from fe2kind_cli.formula.unknowns import STRENGTH, at_x, has_coordinate, index_of, state_of, unknowns_in
from fe2kind_cli.problems.whole.linear import Linear
from fe2kind_cli.problems.whole.products import products
from fe2kind_cli.problems.whole.reading import Reading

AsKernel = Callable[[Expr, int, int], Kernel]  # from a formula, its target and its source


def _turned(formula: Expr, side: str, to: str) -> Expr:
    return substitute(formula, {node: variable(to, node.value) for node in ordered([formula]) if node.op == side})


def _factors_of(node: Expr) -> list[Expr]:
    return [factor for arg in node.args for factor in _factors_of(arg)] if node.op == "mul" else [node]


class _Assembly:
    """Gathers the integrals, each after those that it holds."""

    def __init__(self, reading: Reading, starts: list[Expr | None], as_kernel: AsKernel) -> None:
        self._reading, self._starts, self._as_kernel = reading, starts, as_kernel
        self.integrals: list[Integral] = []
        self._known: dict[tuple[int, int, Expr, Expr], Expr] = {}
        self._numbers = {at_x(state) for state, domain in enumerate(reading.domains) if not domain.dimension}

    def _frozen(self, kernel: Expr) -> Expr:
        guesses = {}
        for node in unknowns_in(kernel):
            state = state_of(node)
            guesses[node] = _turned(ONE if state is None else self._starts[state] or ONE, "x", node.op)
        return substitute(kernel, guesses)

    def _stand_in(self, target: int, source: int, kernel: Expr, density: Expr) -> Expr:
        varying = [node for node in unknowns_in(kernel) if node.op == "x" and node not in self._numbers]
        host = target if varying or has_coordinate(kernel, "x") else EVERYWHERE
        if (host, source, kernel, density) not in self._known:
            node = self._known[host, source, kernel, density] = unknowns.integral(len(self.integrals))
            frozen = self._as_kernel(self._frozen(kernel), target, source)
            whole = Kernel(kernel, frozen.dimension, frozen.hints) if unknowns_in(kernel) else frozen
            self.integrals.append(Integral(host, source, whole, density, frozen))
            self._numbers |= {node} if host == EVERYWHERE else set()
        return self._known[host, source, kernel, density]

    def _with_factors_inside(self, formula: Expr) -> Expr:
        """x·∫f/(x + y) as ∫x·f/(x + y), since a polynomial in x may vanish just where its integral diverges."""
        shared, replacements = self._reading.shared, {}
        for node in (node for node in ordered([formula]) if node.op == "mul"):
            factors = _factors_of(node)
            integrals = [one for one in factors if unknowns_in(one) == [one] and state_of(one) is None]
            in_x = [one for one in factors if not unknowns_in(one) and 0 < degree(one, ON_X) < math.inf]
            if len(integrals) != 1 or not in_x:
                continue
            written = shared.integrals[index_of(integrals[0])]
            if any(has_coordinate(one, "x") for one in singular_switches(written.integrand)):
                inside = shared.integral(written._replace(integrand=math.prod(in_x, start=written.integrand)))
                replacements[node] = math.prod((one for one in factors if one not in in_x + integrals), start=inside)
        return substitute(formula, replacements)

    def with_integrals(self, formula: Expr, target: int, factor: Expr = ONE) -> Expr:
        """The formula, with each integral that was typed as a sum of those that are computed, times a factor."""
        formula, replacements = self._with_factors_inside(formula), {}
        for node in (node for node in unknowns_in(formula) if state_of(node) is None):
            written = self._reading.shared.integrals[index_of(node)]
            source = self._reading.source_of(written, target)
            parts = products(self.with_integrals(written.integrand, target), self._numbers)
            replacements[node] = factor * total(
                before * self._stand_in(target, source, written.within_limits(kernel), density)
                for before, kernel, density in parts
            )
        return substitute(formula, replacements)


def as_nonlinear(reading: Reading, starts: list[Expr | None], as_kernel: AsKernel) -> Nonlinear:
    assembly, residuals, inertias = _Assembly(reading, starts, as_kernel), [], []
    for state, sides in enumerate(reading.equations):
        if sides.residual.op == "complex":
            raise InputError("a nonlinear equation must be real. Make two states of the unknown's parts.", sides.key)
        factor = STRENGTH if at_x(state) in unknowns_in(sides.left) else ONE  # a side condition keeps its integrals
        residuals.append(assembly.with_integrals(sides.residual, state, factor))
        inertias.append(derivatives(assembly.with_integrals(sides.left, state), [at_x(state)])[0])
    groups = [reading.group_of(state) for state in range(len(residuals))]
    found = Nonlinear(residuals, inertias, assembly.integrals, starts, groups)
    held = {state_of(node) for formula in found.formulas for node in unknowns_in(formula)}
    for state in (state for state in range(len(residuals)) if state not in held):
        name = reading.names[state]
        raise InputError(f"'{name}' stands in no equation, so nothing determines it.", ("states", name))
    return found


def _known_parts(formula: Expr) -> list[Expr]:
    """Its largest parts that hold coordinates and no unknown. Those that a `where` guards may be undefined."""
    found, waiting = [], [formula]
    while waiting:
        node = waiting.pop()
        if unknowns_in(node):
            waiting += node.args[:1] if node.op == "where" else node.args
        elif node.depends and node is not STRENGTH:
            found.append(node)
    return found


def skeleton(reading: Reading, nonlinear: Nonlinear) -> Linear:
    """A kernel and a forcing that have the formulas' peaks and breaks. Their values play no part in the solution."""
    kernels: dict[Key, Expr] = {}
    known = [
        _known_parts(residual) + _known_parts(start or ONE)
        for residual, start in zip(nonlinear.residuals, nonlinear.starts, strict=True)
    ]
    for one in nonlinear.integrals:
        in_y = _known_parts(one.density)
        if one.target == EVERYWHERE:
            in_y += _known_parts(one.frozen.source)
        else:
            kernels[one.target, one.source] = kernels.get((one.target, one.source), ZERO) + one.frozen.source
        known[one.source] += [_turned(part, "y", "x") for part in in_y]
    forcings: dict[Key, Expr] = {
        (state,): total(dict.fromkeys(parts)) if parts else ONE for state, parts in enumerate(known)
    }
    return Linear(kernels, forcings)
