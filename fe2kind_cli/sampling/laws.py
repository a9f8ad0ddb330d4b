"""Read from a kernel's formula how to draw x from k(·, y).

It works on sums and products of named densities and of Gaussians, however these are written. Any other factor in x,
and the walls, become a weight, so that ∫f(x) k(x, y) dx = mass(y)·E[weight·f(point)] always holds.
"""

import math
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.formula.calculus import degree, derivatives
from fe2kind_cli.formula.distributions import Density
from fe2kind_cli.formula.exponents import exponential_terms
from fe2kind_cli.formula.graph import ON_X, ONE, ZERO, Expr, apply, constant, ordered, substitute, total, variable
from fe2kind_cli.problems.domains import ranges_of
from fe2kind_cli.sampling.variates import LOCATIONS, VARIATES, Noise, Noises, NotDrawnError, Variate

Drawn = dict[Expr, Variate]  # by the coordinate of x
_MOST_NUMBERS = 256  # on an axis: each draw weighs them all
_MOST_ATTEMPTS = 2000  # at products, so that deeply nested mixtures cannot take long


class Law(NamedTuple):
    """How to draw x from k(·, y), as expressions in y and in standard noises.

    For every f, ∫f(x) k(x, y) dx = mass(y)·E[weight·f(x)], where x has the variates' values.
    """

    variates: list[Variate]  # one for each axis
    mass: Expr  # in y alone
    weight: Expr
    noises: dict[Expr, Noise]
    branch_masses: list[Expr]  # of the terms of each mixture: the law holds only where none is negative

    @property
    def outputs(self) -> list[Expr]:
        return [*(variate.value for variate in self.variates), self.weight]


@dataclass
class _Part:
    """What has been drawn of a product, and the factors that are left."""

    drawn: Drawn
    factors: list[Expr] = field(default_factory=list)

    def known(self, node: Expr) -> Expr:
        return substitute(node, {x: variate.value for x, variate in self.drawn.items()})

    def mass_and_weight(self) -> tuple[Expr, Expr]:
        known = [self.known(factor) for factor in self.factors]
        mass, weight = (_guarded([f for f in known if bool(f.depends & ON_X) == noisy]) for noisy in (False, True))
        return mass, weight


def _guard(condition: Expr, holds: bool = True) -> Expr:
    return apply("where", condition, float(holds), float(not holds))


def _is_guard(node: Expr) -> bool:
    return node.op == "where" and set(node.args[1:]) == {ZERO, ONE}


def _guarded(factors: list[Expr]) -> Expr:
    """The product, which is 0 where a guard is, even if another factor is undefined there."""
    guards = [factor for factor in factors if _is_guard(factor)]
    product = math.prod((factor for factor in factors if factor not in guards), start=ONE)
    for guard in guards:
        product = apply("where", guard, product, 0.0)
    return product


class _LawBuilder:
    """Turns a product of factors into draws, one coordinate at a time.

    With `named_normals` off, normal densities are merged with any other Gaussian factor.
    """

    def __init__(self, kernel: Kernel, domain: Domain, named_normals: bool) -> None:
        self._numbers = {x: one for x, one in zip(kernel.x, ranges_of(domain), strict=True) if one is not None}
        names = VARIATES.keys() - ([] if named_normals else ["normal"])
        self._densities = {node: density for node, density in kernel.densities.items() if density.name in names}
        self._x, self._attempts = kernel.x, 0
        self.noises = Noises(kernel.dimension)
        self.branch_masses: list[Expr] = []

    def _factors(self, root: Expr) -> list[Expr]:
        found, waiting = [], [root]
        while waiting:
            node = waiting.pop()
            if node in self._densities or not node.depends & ON_X:
                found.append(node)
            elif node.op == "mul":
                waiting += reversed(node.args)
            elif node.op in ("div", "ratio") and node.args[0] is not ONE:
                waiting += [1 / node.args[1], node.args[0]]
            elif node.op == "where" and ZERO in node.args[1:] and not _is_guard(node):
                holds = node.args[2] is ZERO
                found.append(_guard(node.args[0], holds))
                waiting.append(node.args[1 if holds else 2])
            else:
                found.append(node)
        return found

    def _free(self, node: Expr, drawn: Drawn) -> list[Expr]:
        """The coordinates of x in it that are still to be drawn."""
        found = [part for part in ordered([node]) if part.op == "x" and part.value < len(self._x)]
        return sorted((x for x in found if x not in drawn), key=lambda x: x.value)

    def _degree(self, node: Expr, drawn: Drawn) -> float:
        return degree(substitute(node, {x: variable("y", len(self._x) + x.value) for x in drawn}), ON_X)

    def _draw_density(self, density: Density, part: _Part) -> None:
        """Its first argument must be slope·x + offset for one coordinate, and the others must be known."""
        arguments = list(density.arguments)
        if place := LOCATIONS.get(density.name):
            arguments[0], arguments[place] = arguments[0] - arguments[place], ZERO
        first, *parameters = arguments
        free = self._free(first, part.drawn)
        if len(free) != 1 or self._degree(first, part.drawn) != 1 or any(self._free(p, part.drawn) for p in parameters):
            raise NotDrawnError
        slope, offset = part.known(derivatives(first, free)[0]), part.known(substitute(first, {free[0]: ZERO}))
        value, moments = VARIATES[density.name](self.noises, *map(part.known, parameters))
        moments = moments and ((moments[0] - offset) / slope, moments[1] / (slope * slope))
        part.drawn[free[0]] = Variate((value - offset) / slope, moments)
        part.factors.append(1 / (density.coefficient * apply("abs", slope)))

    def _draw_mixture(self, node: Expr, part: _Part) -> None:
        """Draw from a sum or a `where`: each term is drawn from, and one uniform number chooses a term by its mass."""
        if node.op == "add":
            terms = [self._factors(term) for term in _summands(node)]
        else:
            terms = [[_guard(node.args[0], holds), *self._factors(node.args[2 - holds])] for holds in (True, False)]
        axes = self._free(node, part.drawn)
        branches = [self.product(factors, axes, part.drawn) for factors in terms]
        masses, weights = zip(*(branch.mass_and_weight() for branch in branches), strict=True)
        whole = total(masses)
        level = self.noises.new("uniform") * whole

        def chosen(options: list[Expr]) -> Expr:
            result = options[0]
            for index, option in enumerate(options[1:], 1):
                result = apply("where", apply("positive", level - total(masses[:index])), option, result)
            return result

        for x in axes:
            variates = [branch.drawn[x] for branch in branches]
            part.drawn[x] = Variate(
                chosen([one.value for one in variates]), _mixed(variates, [m / whole for m in masses])
            )
        part.factors += [whole, chosen(list(weights))]
        self.branch_masses += masses

    def _draw_gaussian(self, factors: list[Expr], axes: list[Expr], part: _Part) -> None:
        """Draw all the axes that are left, from the factors that are exponentials of a quadratic in them.

        Completing the square gives the mean and the covariance, and the Gaussian's integral joins the mass.
        """
        exponent = ZERO
        for factor in factors:
            terms = exponential_terms(factor)
            is_gaussian = len(terms) == 1 and 0 < self._degree(terms[0].exponent, part.drawn) <= 2
            part.factors.append(terms[0].amplitude if is_gaussian else factor)
            exponent += terms[0].exponent if is_gaussian else ZERO
        slopes = derivatives(exponent, axes)
        root = _covariance_root([[part.known(-entry) for entry in derivatives(slope, axes)] for slope in slopes])
        at_zero = np.array([part.known(substitute(slope, dict.fromkeys(axes, ZERO))) for slope in slopes])
        mean, noise = _times(root, _times(root.T, at_zero)), _times(root, [self.noises.new("normal") for _ in axes])
        volume = total(apply("log", entry) for entry in root.diagonal()) + len(axes) / 2 * math.log(2 * math.pi)
        part.factors.append(apply("exp", substitute(exponent, dict(zip(axes, mean, strict=True))) + volume))
        for x, centre, offset, row in zip(axes, mean, noise, root, strict=True):
            variance = total(entry * entry for entry in row if entry is not ZERO)
            part.drawn[x] = Variate(centre + offset, (centre, variance))

    def _draw_label(self, x: Expr, own: list[Expr], part: _Part) -> None:
        """A whole number, in proportion to the factors that hold no other coordinate that is still to be drawn."""
        numbers = self._numbers[x]
        if len(numbers) > _MOST_NUMBERS:
            raise NotDrawnError
        product = part.known(_guarded(own))
        masses = [substitute(product, {x: constant(number)}) for number in numbers]
        *below, whole = accumulate(masses)
        level = self.noises.new("uniform") * whole
        value = numbers[0] + total(apply("positive", level - mass) for mass in below)
        choices = [Variate(constant(number), (constant(number), ZERO)) for number in numbers]
        part.drawn[x] = Variate(value, _mixed(choices, [mass / whole for mass in masses]))
        part.factors.append(whole)
        self.branch_masses += masses

    def _without_labels(self, factors: list[Expr], axes: list[Expr], part: _Part, waits: bool) -> list[Expr]:
        """Draw the whole numbers, and give the factors that are left. One that only a sum decides may wait for that."""
        for x in (x for x in axes if x in self._numbers and x not in part.drawn):
            own = [factor for factor in factors if self._free(factor, part.drawn) == [x]]
            in_a_sum = any(factor.op == "add" and x in self._free(factor, part.drawn) for factor in factors)
            if own or not (waits and in_a_sum):
                factors = [factor for factor in factors if factor not in own]
                self._draw_label(x, own, part)
        return factors

    def _tried(self, factor: Expr, part: _Part) -> bool:
        """Draw from one factor if that is possible by now, and say whether it was."""
        try:
            if factor in self._densities:
                self._draw_density(self._densities[factor], part)
            elif factor.op in ("add", "where") and _holds_a_bump(factor) and self._free(factor, part.drawn):
                self._draw_mixture(factor, part)
            else:
                return False
        except NotDrawnError:
            return False
        return True

    def product(self, factors: list[Expr], axes: list[Expr], drawn: Drawn) -> _Part:
        """Draw the axes, in an order in which each density's parameters are known. Raises NotDrawnError."""
        self._attempts += 1
        if self._attempts > _MOST_ATTEMPTS:
            raise NotDrawnError
        part = _Part(dict(drawn))
        for waits in (True, False) if self._numbers else (False,):
            factors, count = self._without_labels(factors, axes, part, waits), -1
            while count != len(factors):
                count, factors = len(factors), [factor for factor in factors if not self._tried(factor, part)]
        if left := [x for x in axes if x not in part.drawn]:
            self._draw_gaussian(factors, left, part)
        else:
            part.factors += factors
        return part

    def law(self, kernel: Kernel, domain: Domain) -> Law:
        part = self.product(self._factors(kernel.source), kernel.x, {})
        for x, low, high in zip(kernel.x, domain.low, domain.high, strict=True):
            rooms = [room for end, room in ((low, x - low), (high, high - x)) if np.isfinite(end)]
            part.factors += [_guard(apply("nonnegative", room)) for room in rooms if x not in self._numbers]
        variates = [_without_noisy_moments(part.drawn[x]) for x in kernel.x]
        mass, weight = part.mass_and_weight()
        used = set(ordered([*(variate.value for variate in variates), weight]))
        noises = {node: noise for node, noise in self.noises.kinds.items() if node in used}
        return Law(variates, mass, weight, noises, self.branch_masses)


def _holds_a_bump(node: Expr) -> bool:
    """Whether a sum or a choice may be a mixture, as a guard is not."""
    return any(arg.depends & ON_X for arg in node.args[node.op == "where" :])


def _summands(node: Expr) -> list[Expr]:
    return [term for arg in node.args for term in _summands(arg)] if node.op == "add" else [node]


def _mixed(variates: list[Variate], shares: list[Expr]) -> tuple[Expr, Expr] | None:
    """A mixture's mean and variance, by the law of total variance; None unless every term has them."""
    pairs = [(share, *variate.moments) for share, variate in zip(shares, variates, strict=True) if variate.moments]
    if len(pairs) < len(variates):
        return None
    mean = total(share * centre for share, centre, _ in pairs)
    return mean, total(share * (spread + (centre - mean) ** 2) for share, centre, spread in pairs)


def _without_noisy_moments(variate: Variate) -> Variate:
    """Moments that are conditional on another axis's draw are of no use."""
    return Variate(variate.value) if any(one.depends & ON_X for one in variate.moments or ()) else variate


def _times(matrix: np.ndarray, vector: "np.ndarray | list[Expr]") -> list[Expr]:
    return [total(a * b for a, b in zip(row, vector, strict=True) if a is not ZERO) for row in matrix]


def _covariance_root(precision: list[list[Expr]]) -> np.ndarray:
    """R, triangular, with R Rᵀ the inverse of a matrix that is constant or diagonal."""
    if not any(entry.depends for row in precision for entry in row):
        try:
            factor = np.linalg.cholesky([[entry.value for entry in row] for row in precision])
        except np.linalg.LinAlgError:
            raise NotDrawnError from None
        return np.asarray(np.frompyfunc(constant, 1, 1)(np.triu(np.linalg.inv(factor).T)))
    if any((entry is ZERO) == (i == j) for i, row in enumerate(precision) for j, entry in enumerate(row)):
        raise NotDrawnError
    return np.array([[entry if entry is ZERO else entry**-0.5 for entry in row] for row in precision])


@per_equation
def law_of(equation: Equation) -> Law | None:
    """None if some axis has neither a named density nor a Gaussian."""
    kernel, found = equation.kernel, []
    for named_normals in () if kernel.is_complex else (True, False):
        try:
            found.append(_LawBuilder(kernel, equation.domain, named_normals).law(kernel, equation.domain))
        except NotDrawnError:
            continue
        if found[-1].weight is ONE:
            break
    return min(found, key=lambda law: len(ordered([law.weight])), default=None)
