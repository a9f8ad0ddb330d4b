"""A function of x and y with everything that derives from its one definition. A forcing is one that ignores y."""

from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.formula.branches import branches
from fe2kind_cli.formula.calculus import degree, derivatives
from fe2kind_cli.formula.cancellation import without_cancellation
from fe2kind_cli.formula.distributions import Density
from fe2kind_cli.formula.exponents import Term, exponential_terms, join
from fe2kind_cli.formula.graph import MIXED, ON_Y, Expr, Mended, apply, ordered, substitute, variable
from fe2kind_cli.formula.program import Coordinates, Program
from fe2kind_cli.formula.rounding import rounding_errors
from fe2kind_cli.formula.switches import Kind, find_switches

BLOCK = 1 << 15  # pairs per NumPy call, so that temporaries stay in cache


@lru_cache(maxsize=16)
def _rewritten(source: Expr) -> list[Term]:
    """An equation and its system each have a Kernel of the same formula, which is rewritten once."""
    return exponential_terms(without_cancellation(source))


class Kernel:
    """k(x, y). Arguments are sequences of d coordinate arrays that broadcast against each other.

    `hints` are expressions whose zeros the user has marked as breakpoints. `densities` are the parts of the
    expression that were written as named densities.
    """

    def __init__(
        self,
        expression: Expr,
        dimension: int,
        hints: tuple[Expr, ...] = (),
        densities: dict[Expr, Density] | None = None,
    ) -> None:
        self.dimension, self.hints, self.densities = dimension, hints, densities or {}
        self.source = expression
        self.x = [variable("x", axis) for axis in range(dimension)]
        self.y = [variable("y", axis) for axis in range(dimension)]

    @cached_property
    def terms(self) -> list[Term]:
        """The formula as a sum of amplitude × exp(exponent), whose logarithm can be taken without underflow."""
        return _rewritten(self.source)

    @cached_property
    def expression(self) -> Expr:
        """The source, rewritten so that it neither overflows nor cancels where that can be helped."""
        return join(self.terms)

    @cached_property
    def program(self) -> Program:
        return Program([self.expression])

    @cached_property
    def is_complex(self) -> bool:
        return self.expression.op == "complex"

    @property
    def dtype(self) -> type[Any]:
        return complex if self.is_complex else float

    def __call__(self, x: Coordinates, y: Coordinates = ()) -> Floats:
        """Values, with each removable 0/0 replaced by its limit."""
        values: Floats = self.program.stacked(x, y)[0]
        holes = np.isnan(values)
        if holes.any():
            at_x, at_y = ([np.broadcast_to(axis, values.shape)[holes] for axis in side] for side in (x, y))
            values[holes] = self._limit(np.array(at_x), np.array(at_y))
        return values

    def _limit(self, x: Floats, y: Floats) -> Floats:
        """The limit at pairs of points (d, n) where the formula is 0/0; NaN if it has none.

        Averages over both sides are extrapolated by Richardson's rule. The largest step at which they agree is used,
        since (1 - cos t)/t² loses digits at a small one.
        """

        def around(step: float) -> Floats:
            sides = [self.program.stacked(x + s, y - 0.7 * s)[0] for s in (step, -step)]
            return np.where(np.isnan(sides[0]), sides[1], np.where(np.isnan(sides[1]), sides[0], sum(sides) / 2))

        limit: Floats = np.full(x.shape[1:], np.nan, self.dtype)
        with np.errstate(all="ignore"):
            for step in (1e-3, 1e-5, 1e-7, 1e-9, 1e-12):
                near, far = around(step), around(2 * step)
                settled = np.isnan(limit) & (np.abs(near - far) <= 1e-5 * np.abs(near) + TINY)
                limit[settled] = ((4 * near - far) / 3)[settled]
        return np.where(np.isnan(limit) & (np.abs(near) < np.abs(far)), near, limit)

    def matrix(self, x: Floats, y: Floats) -> Floats:
        """k(x_i, y_j) for points of shapes (d, m) and (d, n)."""
        result: Floats = np.empty((x.shape[1], y.shape[1]), self.dtype)
        rows = max(1, BLOCK // max(1, y.shape[1]))
        for start in range(0, len(result), rows):
            result[start : start + rows] = self(x[:, start : start + rows, None], y[:, None, :])
        return result

    def apply(self, x: Floats, y: Floats, weights: Floats, finite: bool = False) -> Floats:
        """Σ_j k(x_i, y_j) weights[j], without holding the whole matrix. `finite` leaves out singular pairs."""
        result = np.zeros((x.shape[1], *weights.shape[1:]), np.result_type(weights, self.dtype))
        for first in range(0, y.shape[1], 2048):
            part = slice(first, first + 2048)
            for start in range(0, len(result), 256):
                block = self.matrix(x[:, start : start + 256], y[:, part])
                if finite:
                    block[~np.isfinite(block)] = 0
                result[start : start + 256] += block @ weights[part]
        return result

    @cached_property
    def peak_exponent(self) -> Expr:
        """The largest of the terms' exponents: dividing by its exponential brings the value into range."""
        return reduce(lambda a, b: apply("max", a, b), (term.exponent for term in self.terms))

    @cached_property
    def log_magnitude(self) -> Expr:
        return self.peak_exponent + apply("log", apply("abs", join(self.terms, self.peak_exponent)))

    @cached_property
    def _log_program(self) -> Program:
        return Program([self.log_magnitude])

    def log(self, x: Coordinates, y: Coordinates = ()) -> Floats:
        """log |k|, which exists where k itself underflows; -inf where k is 0 or undefined."""
        values: Floats = self._log_program.stacked(x, y)[0]
        values[np.isnan(values)] = -np.inf
        return values

    @cached_property
    def _score_program(self) -> Program:
        if len(self.terms) == 1:
            return Program([self.log_magnitude, *derivatives(self.log_magnitude, self.x)])
        shift = variable("x", self.dimension)  # held fixed under the derivative
        scaled = join(self.terms, shift)
        scores = (substitute(slope / scaled, {shift: self.peak_exponent}) for slope in derivatives(scaled, self.x))
        return Program([self.log_magnitude, *scores])

    def log_and_score(self, x: Coordinates, y: Coordinates = ()) -> tuple[Floats, Floats]:
        """log |k| as `log` gives it, and its gradient in x, which is 0 where it is undefined."""
        values = self._score_program.stacked(x, y)
        logarithm, score = values[0], values[1:]
        if not np.isfinite(values).all():
            logarithm[np.isnan(logarithm)], score[~np.isfinite(score)] = -np.inf, 0.0
        return logarithm, score

    @cached_property
    def transposed(self) -> "Kernel":
        swap = dict(zip(self.x + self.y, self.y + self.x, strict=True))
        densities = {
            substitute(node, swap): density._replace(arguments=tuple(substitute(a, swap) for a in density.arguments))
            for node, density in self.densities.items()
        }
        hints = tuple(substitute(hint, swap) for hint in self.hints)
        return Kernel(substitute(self.source, swap), self.dimension, hints, densities)

    def only_where(self, *conditions: Expr) -> "Kernel":
        """0 wherever one of them is, even if the formula is undefined there."""
        source = reduce(lambda inner, condition: apply("where", condition, inner, 0.0), conditions, self.source)
        return Kernel(source, self.dimension, self.hints, self.densities)

    @cached_property
    def branches(self) -> list["Kernel"]:
        """Each term of each mixture in x, alone; or the kernel itself."""
        parts = branches(self.source)
        return [self] if parts == [self.source] else [Kernel(part, self.dimension) for part in parts]

    @cached_property
    def diagonal(self) -> "Kernel":
        """k(x, x), as a function of x."""
        return Kernel(substitute(self.source, dict(zip(self.y, self.x, strict=True))), self.dimension)

    @cached_property
    def rounding_errors(self) -> dict[Expr, Expr]:
        """A bound on the rounding error of each node of the expression."""
        return rounding_errors(self.expression)

    @cached_property
    def rounding(self) -> Program:
        """The bound on the rounding error of the value."""
        return Program([self.rounding_errors[self.expression]])

    def failing_parts(self, x: Coordinates, y: Coordinates) -> list[tuple[Expr, list[float]]]:
        """At one pair of points: each part that is not finite though its arguments are, with those arguments."""
        nodes = ordered([self.expression])
        value = dict(zip(nodes, Program(nodes)(x, y), strict=True))
        found = [(node, [value[arg] for arg in node.args]) for node in nodes if not np.isfinite(value[node])]
        return [(node, arguments) for node, arguments in found if arguments and np.isfinite(arguments).all()]

    @cached_property
    def opaque(self) -> bool:
        """Whether a callable hides how x and y interact."""
        calls = [node for node in ordered([self.expression]) if node.op == "call" and node.depends == MIXED]
        return not all(isinstance(node.value, Mended) for node in calls)

    @cached_property
    def switches(self) -> dict[Expr, Kind]:
        """Expressions whose zeros deserve a quadrature's care. Of a callable, only the diagonal is suspected."""
        suspects = [*self.hints, *([self.x[0] - self.y[0]] if self.opaque else [])]
        found = dict.fromkeys(suspects, Kind.BREAK) | find_switches(self.expression)
        for _, exponent in self.terms:  # a peak that no square or abs gives away lies where the exponent is level
            if not find_switches(exponent) and degree(exponent, ON_Y) > 1:
                found.setdefault(derivatives(exponent, self.y[:1])[0], Kind.RIDGE)
        return found


def as_points(values: Any, dimension: int) -> Floats:
    """Points as users write them, (n,) or (n, d), in the package's shape (d, n)."""
    return np.ascontiguousarray(np.asarray(values, dtype=float).reshape(-1, dimension).T)
