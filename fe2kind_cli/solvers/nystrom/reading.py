"""Read quantities off a discrete solution. What is common to panels and grids is here."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Scalar
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.complexes import complex_of
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.operators.discrete import Discrete, as_real_as_it_is
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.questions.fields import LEFT, U
from fe2kind_cli.questions.integrands import Integrand
from fe2kind_cli.questions.quantities import Answer, Evaluation, Quantities, point_of, shown_name
from fe2kind_cli.questions.scope import Functional, FunctionalKind
from fe2kind_cli.solvers.nystrom import conventions
from fe2kind_cli.solvers.nystrom.moments import NAMES, ZERO_MASS, Moments
from fe2kind_cli.solvers.verdict import Code, Finding

NORMALISER = -1  # the index under which ∫v u is read
_UNKNOWN = 0.02  # a quantity with a larger relative error is not `ok`, whatever the reason
_OVERSHOOT = 1e-6  # of its largest value: a positive u may dip this far below zero between coarse nodes


class Left(NamedTuple):
    """The left eigenfunction at any scale, and its absolute error, each from points (d, n)."""

    values: Callable[[Floats], Floats]
    errors: Callable[[Floats], Floats]


class Asking(NamedTuple):
    """What a scheme must read off its solutions, beside the usual estimates."""

    points: Floats | None = None  # (d, n): the nodes must reach these
    quantities: Quantities | None = None
    left: Left | None = None

    @property
    def integrands(self) -> list[Expr]:
        return [] if self.quantities is None else self.quantities.integrands


class Nodal(NamedTuple):
    """The first mode at its reported scale, on a rule."""

    nodes: Floats
    weights: Floats
    u: Floats
    factor: Scalar
    moments: Moments
    gain: float  # what the eigensolver's vector, and so its errors, were multiplied by


def nodal(equation: Equation, discrete: Discrete, moments: Moments) -> Nodal:
    operator, u, gain = discrete.operator, discrete.first, 1.0
    if discrete.eigenvalues is not None:
        rule, mass_rule = (operator.nodes, operator.weights), moments.rules[0] if moments.rules else None
        mixing = conventions.scaling(
            equation, discrete.function, discrete.eigenvalues, rule, mass_rule, discrete.values
        )[0]
        u, gain = as_real_as_it_is(discrete.values @ mixing[:, 0]), float(np.linalg.norm(mixing[:, 0]))
    return Nodal(operator.nodes, operator.weights, u, as_real_as_it_is(discrete.factors[:1])[0], moments, gain)


def renormalised(
    equation: Equation, discrete: Discrete, moments: Moments, function: Function, rule: Rule, u: Floats, factor: Scalar
) -> Nodal:
    """The same for a slightly changed u on a slightly moved rule. `equation` and `discrete` are the unchanged ones."""
    moments = moments._replace(rules=[one * rule[1] / discrete.operator.weights for one in moments.rules])
    if equation.forcing is None:
        mass_rule = moments.rules[0] if moments.rules else None
        u = u * conventions.scaling(equation, function, np.array([1 / factor]), rule, mass_rule, u[:, None])[0][0, 0]
    return Nodal(*rule, as_real_as_it_is(u), factor, moments, 1.0)


class Subject(NamedTuple):
    """What a reader reads: these quantities, off this solution."""

    equation: Equation
    quantities: Quantities
    solution: Nodal
    left: Left | None
    unchanged: Equation | None = None  # for a derivative: the equation before its small change, whose sign is known


class Reader(ABC):
    """Called with a functional, it gives the reading."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.equation, self.quantities, self.solution = subject.equation, subject.quantities, subject.solution
        self._raw_left = subject.left
        self._positive = _is_positive(subject.unchanged or subject.equation, subject.solution.u)
        self._left_scale: Evaluation | None = None
        self.eigenvalue_error = 0.0
        self.points: dict[int, Floats] = {}  # where each value was asked for
        self.infinite: dict[int, str] = {}  # why a functional has no value

    @abstractmethod
    def u_at(self, x: Floats) -> Floats: ...

    @abstractmethod
    def value_at(self, index: int, point: Floats) -> Evaluation: ...

    @abstractmethod
    def integral(self, index: int, integrand: Integrand) -> Evaluation: ...

    def admissible(self, u: Floats) -> Floats:
        """An integrand may take the logarithm or the root of a density."""
        return np.maximum(u, TINY) if self._positive else u

    @property
    def is_complex(self) -> bool:
        return self.equation.is_complex or np.iscomplexobj(self.solution.u)

    def normaliser(self) -> Evaluation:
        if self._left_scale is None:
            self._left_scale = Evaluation(1.0)  # so the integral sees it at its own scale
            u, v = (complex_of(*field) if self.is_complex else field[0] for field in (U, LEFT))
            self._left_scale = self.integral(NORMALISER, Integrand(u * v, self.equation.dimension))
        return self._left_scale

    def as_left(self) -> Left:
        """This solution, as the left eigenfunction of the transposed equation."""
        return Left(self.u_at, lambda x: np.zeros(x.shape[1]))

    def left_at(self, x: Floats) -> Floats:
        assert self._raw_left is not None
        return np.asarray(self._raw_left.values(x) / self.normaliser().value)

    def left_errors(self, x: Floats) -> Floats:
        assert self._raw_left is not None
        scale = self.normaliser()
        return np.asarray((self._raw_left.errors(x) + np.abs(self.left_at(x)) * scale.error) / abs(scale.value))

    def _moment(self, index: int, power: int, axis: int) -> Evaluation:
        moments, u = self.solution.moments, self.solution.u
        if power >= len(moments.rules) or (power and np.iscomplexobj(u)):
            self.infinite[index] = f"the solution has no finite {NAMES[min(power, len(moments.rules))]}."
            if power < len(moments.rules):
                self.infinite[index] = f"a complex solution has no {NAMES[power]}. Use integral(...)."
            return Evaluation(np.nan, np.inf)
        offsets = self.solution.nodes[axis] - moments.centre[axis]
        sums = [rule @ (offsets**order * u) for order, rule in enumerate(moments.rules)]
        size = float(moments.rules[0] @ np.abs(u))
        if power == 0:
            is_fixed = self.equation.forcing is None and self.equation.normalize == "mass"
            return Evaluation(sums[0], 0.0 if is_fixed else (float(moments.errors[0]) + moments.vague) * size, size)
        if not abs(sums[0]) > ZERO_MASS * size:
            self.infinite[index] = f"the solution's mass is zero, so it has no {NAMES[power]}."
            return Evaluation(np.nan, np.inf)
        shift, error = sums[1] / sums[0], float(moments.errors[power][axis])
        if power == 1:
            return Evaluation(moments.centre[axis] + shift, error, float(moments.rules[1] @ np.abs(offsets * u) / size))
        return Evaluation(sums[2] / sums[0] - shift**2, error)

    def __call__(self, index: int, functional: Functional) -> Evaluation:
        match functional.kind:
            case FunctionalKind.EIGENVALUE:
                return Evaluation(1 / self.solution.factor, self.eigenvalue_error)
            case FunctionalKind.INTEGRAL:
                try:
                    return self.integral(index, Integrand(functional.arguments[0], self.equation.dimension))
                except InputError as error:
                    raise self.quantities.fault(index, _about_the_integrand(str(error))) from None
            case FunctionalKind.VALUE | FunctionalKind.LEFT_VALUE:
                point = self.equation.domain.nearest(point_of(functional))
                self.points.setdefault(index, point_of(functional))
                if functional.kind is FunctionalKind.VALUE:
                    return self.value_at(index, point)
                return Evaluation(self.left_at(point)[0], float(self.left_errors(point)[0]))
        return self._moment(index, NAMES.index(functional.kind.value), functional.axis)

    def refuse_what_has_no_value(self) -> None:
        """Only of a converged solution: a coarse one can look as if it had none."""
        for index, point in self.points.items():
            self.quantities.require_inside(index, point)
        for index, reason in self.infinite.items():
            raise self.quantities.fault(max(index, 0), reason)

    def answers(self) -> dict[str, Answer]:
        return self.quantities.graphs(self.is_complex).answers(self)


def _about_the_integrand(message: str) -> str:
    """Row integrals speak of a kernel, whose y is the integrand's x."""
    message = re.sub(r"at x = \S+ (the singularity) at y", r"\1 at x", message)
    message = re.sub(r"A part of it overflows there.*", "The integral diverges, or a part of it overflows.", message)
    return re.sub(r"x = \S+, y =", "x =", message).replace("1/|x - y|", "1/|x|")


def _is_positive(equation: Equation, u: Floats) -> bool:
    """Whether any negative value of u is an error of the solve."""
    if traits(equation).negative is not None or np.iscomplexobj(u):
        return False
    return bool(u.min() > -_OVERSHOOT * u.max())


def findings_on(answers: dict[str, Answer], tolerance: float) -> list[Finding]:
    """On the quantities that could not be held to the tolerance."""
    findings = []
    for name, answer in answers.items():
        name = shown_name(name)
        relative = answer.error / answer.size if answer.error else 0.0
        if not relative < max(_UNKNOWN, 10 * tolerance):
            findings.append(Finding(Code.QUANTITY_UNKNOWN, f"'{name}' is not known to within 2%: see its ±."))
        elif relative > 2 * tolerance:
            sentence = f"'{name}' is known to {relative:.0e} only, which is short of the tolerance: see its ±."
            findings.append(Finding(Code.ROUGH_QUANTITY, sentence))
    return findings
