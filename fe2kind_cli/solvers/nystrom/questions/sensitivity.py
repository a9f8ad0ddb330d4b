"""Derivatives of quantities by the parameters, without solving again.

A changed parameter leaves a residual ρ in the solution that is in hand, and Gρ is then the change of u to first order.
The nodes move with any wall or jump that the parameter moves, and an integral's cuts move with its switches. So each
quantity is smooth in the parameter, and a central difference holds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Scalar
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import InputError, SolveError
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.discrete import Discrete, as_real_as_it_is, bordered
from fe2kind_cli.operators.spectrum import clusters
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.questions.quantities import SIDES
from fe2kind_cli.solvers.nystrom import conventions
from fe2kind_cli.solvers.nystrom.moments import Moments
from fe2kind_cli.solvers.nystrom.questions.evaluator import Evaluator
from fe2kind_cli.solvers.nystrom.questions.mode import FirstMode, Left
from fe2kind_cli.solvers.verdict import Code, Finding

_STEP = 1e-5  # of the parameter: a central difference then has about ten digits
_TOO_FAR = 1e-3  # a change of u, or a bend in the residual, past which the difference has fewer than six
_TOO_NEAR = 1e-9  # a change of u under which rounding leaves it fewer than seven
_AIMED = 1e-5  # the change of u that a new step aims at, midway between those two
_ADJUSTMENTS = 4  # of the step
_LARGEST_LEAP = 1e4  # that one adjustment changes it by
_UNRESOLVED = 1e-4  # of the change of u, which the nodes were not chosen for
_NOISE = 1e-10  # a bend that is this small beside u may be rounding

Table = dict[str, dict[str, float | None]]


class Linearised:
    """A solution, with the means to find that of a nearby equation by one Newton step from it."""

    def __init__(self, discrete: Discrete, moments: Moments) -> None:
        self.discrete, self._moments = discrete, moments
        self._resolvent, self._scale_row = discrete.resolvent, None
        self.u, self.factor = discrete.first, as_real_as_it_is(discrete.factors[:1])[0]
        self._later: dict[int, tuple[Floats, Floats]] = {}  # a mode's right and left eigenvector
        if discrete.eigenvalues is not None:
            if clusters(discrete.eigenvalues)[0].stop > 1:
                raise SolveError("the first eigenvalue is repeated, so it has no derivative. Remove 'sensitivity'.")
            self._resolvent, self.u, self._scale_row = bordered(discrete, 0)

    def stepped(self, equation: Equation | None, integrands: list[Expr]) -> tuple[Operator, Floats, Scalar]:
        """A nearby equation's operator, the change of u at its nodes, and the new factor.

        equation: None for the solution's own.
        """
        assert self._resolvent is not None
        operator = self.discrete.operator
        if equation is not None:
            operator = operator.for_equation(equation.by_states, integrands)
        factor = self.factor if self._scale_row is not None else operator.equation.lam
        change = self._resolvent.solve(self.discrete.leftover_on(operator, factor))
        if self._scale_row is None:
            return operator, change, factor
        growth = self._scale_row @ change  # the relative change of the eigenvalue
        return operator, change - growth * self.u, self.factor / (1 + growth)

    def _later_eigenvalue(self, operator: Operator, mode: int) -> Scalar:
        """Of a nearby operator: the left eigenvector weighs the residual that the right one leaves."""
        eigenvalues = self.discrete.eigenvalues
        assert eigenvalues is not None
        if slice(mode, mode + 1) not in clusters(eigenvalues):
            raise InputError(f"eigenvalue [{mode}] is repeated.")
        if mode not in self._later:
            resolvent, u, row = bordered(self.discrete, mode)
            self._later[mode] = u, resolvent.solve_transposed(row)
        u, left = self._later[mode]
        return complex(eigenvalues[mode] + left @ (operator.apply(u) - eigenvalues[mode] * u))

    def mode(self, operator: Operator, change: Floats, factor: Scalar, later: Sequence[int] = ()) -> FirstMode:
        """The nearby solution, scaled as it would be reported. later: the other modes whose eigenvalues are wanted."""
        old, u, eigenvalues = self.discrete.operator, self.u + change, None
        moments = self._moments._replace(rules=[rule * operator.weights / old.weights for rule in self._moments.rules])
        if self._scale_row is not None:
            nearby = Discrete(operator, u[:, None], np.array([factor]), np.array([1 / factor]))
            u = u * conventions.scaling(old.equation, nearby, nearby.function, moments)[0][0, 0]
            eigenvalues = np.full(old.equation.modes, 1 / factor, complex)
            eigenvalues[list(later)] = [self._later_eigenvalue(operator, mode) for mode in later]
        return FirstMode(operator, as_real_as_it_is(u), factor, moments, eigenvalues=eigenvalues)


class _Trial(NamedTuple):
    slopes: dict[str, Scalar]
    change: float  # the relative change of u or of its factor
    bend: float  # the second difference over the first
    roughness: float


class Differentiator:
    """Central differences, with a step that is adjusted until it is neither lost in rounding nor felt by curvature.

    evaluator: that of the solution itself, if anything is reported.
    left: the transposed equation's solution, if the quantities need it.
    """

    def __init__(
        self, inquiry: Inquiry, right: Linearised, evaluator: Evaluator | None, left: Linearised | None
    ) -> None:
        self._inquiry, self._right, self._evaluator, self._left = inquiry, right, evaluator, left

    def _left_of(self, inquiry: Inquiry) -> Left | None:
        if self._left is None:
            return None
        mode = self._left.mode(*self._left.stepped(inquiry.equation.transposed, []))
        return Left(mode.at, lambda points: np.zeros(points.shape[1]))

    def _values(self, inquiry: Inquiry, operator: Operator, change: Floats, factor: Scalar) -> dict[str, Scalar]:
        found = {"eigenvalue": 1 / factor} if inquiry.equation.forcing is None else {}
        if inquiry.asked.report and (like := self._evaluator) is not None:
            mode = self._right.mode(operator, change, factor, inquiry.quantities.later_modes)
            found |= like.for_nearby(mode, inquiry.quantities, self._left_of(inquiry)).values()
        return {name: value for name, value in found.items() if name not in SIDES}

    def _trial(self, inquiries: list[Inquiry], weights: Floats) -> _Trial:
        """At three evenly spaced values of a parameter, whose weights give the derivative."""
        right, states, values = self._right, [], []
        for inquiry, weight in zip(inquiries, weights, strict=True):
            equation = None if inquiry is self._inquiry else inquiry.equation
            operator, change, factor = right.stepped(equation, inquiry.quantities.integrands)
            growth = factor / right.factor if inquiry.equation.forcing is None else 0
            states.append(np.append(change / np.abs(right.u).max(), growth))
            if weight:
                values.append((weight, self._values(inquiry, operator, change, factor)))
        slopes = {name: sum(w * (one[name] - level) for w, one in values) for name, level in values[0][1].items()}
        first_difference = (states[2] - states[0]) / 2
        second_difference = np.abs(states[2] - 2 * states[1] + states[0]).max()
        size = float(np.abs(first_difference).max())
        bend = 0.0 if second_difference < _NOISE else float(second_difference / (size + TINY))
        if size < _TOO_NEAR:
            return _Trial(slopes, size, bend, 0.0)
        return _Trial(slopes, size, bend, right.discrete.operator.unresolved(first_difference[:-1]) / size)

    def _stencil(self, name: str, value: float, step: float) -> tuple[list[Inquiry], Floats]:
        """Three inquiries, and the weights of the derivative. It is one-sided where the parameter is at a limit."""
        inquiry, fault = self._inquiry, None
        for offsets, weights in (((-1, 0, 1), (-1, 0, 1)), ((0, 1, 2), (-3, 4, -1)), ((-2, -1, 0), (1, -4, 3))):
            try:
                found = [inquiry.at(name, value + offset * step) if offset else inquiry for offset in offsets]
            except InputError as error:
                fault = fault or error
                continue
            if all(_kind(one.equation) == _kind(inquiry.equation) for one in found):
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


def _kind(equation: Equation) -> tuple[bool, bool]:
    return equation.forcing is None, equation.nonlinear is None


def _formulas(equation: Equation) -> list[object]:
    if equation.nonlinear is not None:
        return [*equation.nonlinear.formulas]
    return [equation.kernel.source, equation.forcing and equation.forcing.source, equation.lam]


def _acts_through_u_alone(below: Inquiry, above: Inquiry) -> bool:
    """Whether a parameter changes the formulas of the equation, and not those of the quantities."""
    equations = [_formulas(one.equation) for one in (below, above)]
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
