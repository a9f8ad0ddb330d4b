"""Derivatives of quantities by the parameters, without solving again.

A changed parameter leaves a residual ρ in the solution that is in hand, and Gρ is then the change of u to first order.
The nodes move with any wall or jump that the parameter moves, so ρ is smooth in it, and a central difference holds.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Scalar
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import InputError, SolveError
from fe2kind_cli.operators.discrete import Discrete, as_real_as_it_is, bordered
from fe2kind_cli.operators.spectrum import clusters
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.questions.quantities import SIDES, Quantities
from fe2kind_cli.solvers.nystrom.reading import Left, Reader
from fe2kind_cli.solvers.verdict import Code, Finding

_STEP = 1e-5  # of the parameter: a central difference then has about ten digits
_TOO_FAR = 1e-3  # a change of u, or a bend in the residual, past which the difference has fewer than six
_TOO_NEAR = 1e-9  # a change of u under which rounding leaves it fewer than seven
_AIMED = 1e-5
_ADJUSTMENTS = 4
_LARGEST_LEAP = 1e4
_UNRESOLVED = 1e-4  # of the change of u, which the nodes were not chosen for
_NOISE = 1e-10  # a bend that is this small beside u may be rounding

Table = dict[str, dict[str, float | None]]


class Moved(Protocol):
    """The nodes of a solution, carried over to a slightly changed equation."""

    product: Floats  # Ku, with the changed kernel and the old values

    @property
    def nodes(self) -> Floats: ...

    def reader(self, u: Floats, factor: Scalar, quantities: Quantities, left: Left | None) -> Reader: ...


class Movable(Protocol):
    discrete: Discrete

    def moved(self, equations: list[Equation], quantities: list[Quantities]) -> Sequence[Moved]:
        """Together, so that they can be treated alike. Raises InputError if a change cannot be followed."""

    def roughness(self, change: Floats) -> float:
        """How much of a function at the nodes they do not resolve."""


class _Linearised:
    def __init__(self, movable: Movable) -> None:
        self.movable, discrete = movable, movable.discrete
        self._resolvent, self._held = discrete.resolvent, None
        self.u, self.factor = discrete.first, as_real_as_it_is(discrete.factors[:1])[0]
        if discrete.eigenvalues is not None:
            if clusters(discrete.eigenvalues)[0].stop > 1:
                raise SolveError("the first eigenvalue is repeated, so it has no derivative. Remove 'sensitivity'.")
            self._resolvent, self.u, self._held = bordered(discrete, 0)

    def solved(self, moved: Moved, equation: Equation) -> tuple[Floats, Scalar]:
        """The change of u, and the new factor."""
        assert self._resolvent is not None
        factor = self.factor if equation.forcing is None else equation.lam
        residual = equation.forcing_at(moved.nodes) + factor * moved.product - self.movable.discrete.first
        change = self._resolvent.solve(residual)
        if self._held is None:
            return change, equation.lam
        growth = self._held @ change
        return change - growth * self.u, self.factor / (1 + growth)


class _Trial(NamedTuple):
    slopes: dict[str, Scalar]
    change: float  # the relative change of u or of its factor
    bend: float  # the second difference over the first
    roughness: float


class Differentiator:
    """`left` is the transposed equation's solution, if the quantities need it."""

    def __init__(self, inquiry: Inquiry, movable: Movable, left: Movable | None) -> None:
        self._inquiry, self._right = inquiry, _Linearised(movable)
        self._left = None if left is None else _Linearised(left)

    def _lefts(self, inquiries: list[Inquiry]) -> list[Left | None]:
        if self._left is None:
            return [None] * len(inquiries)
        equations, quantities = [one.equation.transposed for one in inquiries], [one.quantities for one in inquiries]
        found: list[Left | None] = []
        for moved, equation, asked in zip(
            self._left.movable.moved(equations, quantities), equations, quantities, strict=True
        ):
            change, factor = self._left.solved(moved, equation)
            found.append(moved.reader(self._left.u + change, factor, asked, None).as_left())
        return found

    def _values(
        self, inquiry: Inquiry, moved: Moved, u: Floats, factor: Scalar, left: Left | None
    ) -> dict[str, Scalar]:
        found = {"eigenvalue": 1 / factor} if inquiry.equation.forcing is None else {}
        if inquiry.asked.report:
            reader = moved.reader(u, factor, inquiry.quantities, left)
            found |= inquiry.quantities.graphs(reader.is_complex).values(reader)
        return {name: value for name, value in found.items() if name not in SIDES}

    def _trial(self, inquiries: list[Inquiry], weights: Floats) -> _Trial:
        """At three evenly spaced values of a parameter, whose weights give the derivative."""
        right, states, values = self._right, [], []
        moves = right.movable.moved([one.equation for one in inquiries], [one.quantities for one in inquiries])
        for inquiry, moved, left, weight in zip(inquiries, moves, self._lefts(inquiries), weights, strict=True):
            change, factor = right.solved(moved, inquiry.equation)
            growth = factor / right.factor if inquiry.equation.forcing is None else 0
            states.append(np.append(change / np.abs(right.u).max(), growth))
            if weight:
                values.append((weight, self._values(inquiry, moved, right.u + change, factor, left)))
        slopes = {name: sum(w * (one[name] - level) for w, one in values) for name, level in values[0][1].items()}
        first, second = (states[2] - states[0]) / 2, np.abs(states[2] - 2 * states[1] + states[0]).max()
        size = float(np.abs(first).max())
        bend = 0.0 if second < _NOISE else float(second / (size + TINY))
        return _Trial(slopes, size, bend, 0.0 if size < _TOO_NEAR else right.movable.roughness(first[:-1]) / size)

    def _stencil(self, name: str, value: float, step: float) -> tuple[list[Inquiry], Floats]:
        """Three inquiries, and the weights of the derivative. It is one-sided where the parameter is at a limit."""
        inquiry, fault = self._inquiry, None
        for offsets, weights in (((-1, 0, 1), (-1, 0, 1)), ((0, 1, 2), (-3, 4, -1)), ((-2, -1, 0), (1, -4, 3))):
            try:
                found = [inquiry.at(name, value + offset * step) if offset else inquiry for offset in offsets]
            except InputError as error:
                fault = fault or error
                continue
            if all((one.equation.forcing is None) == (inquiry.equation.forcing is None) for one in found):
                return found, np.array(weights) / (2 * step)
        raise fault or InputError("it changes the kind of the equation.")

    def derivatives(self, name: str, value: float) -> tuple[dict[str, Scalar], float]:
        """Each quantity's, and how much of the change of u was not resolved. Raises InputError if there is none."""
        step, best = _STEP * (abs(value) or 1), None
        for _ in range(_ADJUSTMENTS):
            try:
                inquiries, weights = self._stencil(name, value, step)
                trial = self._trial(inquiries, weights)
            except InputError:
                if best is None:
                    raise
                break
            excess = max(trial.change, trial.bend) / _TOO_FAR
            if not excess <= 1:
                if best is not None:
                    break
                step *= max(_AIMED / _TOO_FAR / np.nan_to_num(excess, nan=1e300), 1 / _LARGEST_LEAP)
                continue
            best = trial
            if trial.change > _TOO_NEAR or not _acts_through_u_alone(inquiries[0], inquiries[2]):
                break
            step *= min(_LARGEST_LEAP, _AIMED / (trial.change + TINY))
        if best is None:
            raise InputError("the solution has a kink or a jump at this value of it.")
        return best.slopes, best.roughness


def _acts_through_u_alone(below: Inquiry, above: Inquiry) -> bool:
    """Whether a parameter changes the formulas of the equation, and not those of the quantities."""
    equations = [
        (one.equation.kernel.source, one.equation.forcing and one.equation.forcing.source, one.equation.lam)
        for one in (below, above)
    ]
    quantities = [(one.quantities.usual.outputs, one.quantities.usual.functionals) for one in (below, above)]
    return equations[0] != equations[1] and quantities[0] == quantities[1]


def _entries(name: str, value: Scalar) -> dict[str, float]:
    return {name: float(value.real)} | ({f"{name}_imag": float(value.imag)} if value.imag else {})


def tabulate(
    inquiry: Inquiry, differentiator: Differentiator, values: dict[str, Scalar]
) -> tuple[Table, Table, list[Finding]]:
    """The derivatives and the elasticities of the quantities with these values. A complex one has two rows."""
    levels = {key: part for name, value in values.items() for key, part in _entries(name, value).items()}
    derivatives: Table = {key: {} for key in levels}
    elasticities: Table = {key: {} for key in levels}
    findings = []
    for parameter, at in inquiry.sensitivity.items():
        try:
            found, roughness = differentiator.derivatives(parameter, at)
        except InputError as error:
            cause = str(error).split("\n")[0]
            if not inquiry.wants_all:
                raise InputError(f"there is no derivative by '{parameter}': {cause}", ("sensitivity",)) from None
            findings.append(Finding(Code.NO_DERIVATIVE, f"There is no derivative by '{parameter}': {cause}"))
            found, roughness = dict.fromkeys(values, complex(np.nan, np.nan)), 0.0
        if roughness > _UNRESOLVED:
            sentence = f"The derivatives by '{parameter}' are rough: the nodes miss {roughness:.0e} of its effect on u."
            findings.append(Finding(Code.ROUGH_DERIVATIVE, sentence))
        for name, slope in found.items():
            for key, part in ((name, np.real(slope)), (f"{name}_imag", np.imag(slope))):
                if key in levels:
                    elasticity = part * at / levels[key] if levels[key] else np.nan
                    derivatives[key][parameter] = float(part) if np.isfinite(part) else None
                    elasticities[key][parameter] = float(elasticity) + 0.0 if np.isfinite(elasticity) else None
    return derivatives, elasticities, findings
