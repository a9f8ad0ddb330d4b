"""Evaluate the functionals of a report on a discrete solution: values, integrals, moments and the eigenvalue."""

import itertools
import re
from functools import partial

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Ints
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.complexes import complex_of
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.operators.images import holes
from fe2kind_cli.quadrature.panels import ORDER, Panels, just_inside, panel_of
from fe2kind_cli.questions.fields import LEFT, StateIntegrand, U, in_states
from fe2kind_cli.questions.quantities import Answer, Evaluation, Quantities, point_of, shown_name
from fe2kind_cli.questions.roots import sign_change
from fe2kind_cli.questions.scope import Functional, FunctionalKind
from fe2kind_cli.solvers.nystrom.moments import NAMES, ZERO_MASS
from fe2kind_cli.solvers.nystrom.questions.integrals import Choices, Integrator, Key, Samples
from fe2kind_cli.solvers.nystrom.questions.mode import FirstMode, Left
from fe2kind_cli.solvers.verdict import Code, Finding

NORMALISER = -1  # the index under which ∫v u is evaluated
_CUBATURE_SHARE = 0.1  # of the tolerance, that an integral's own rule may take
_UNKNOWN = 0.02  # a quantity with a larger relative error is not `ok`, whatever the reason
_OVERSHOOT = 1e-6  # of its largest value: a positive u may dip this far below zero between coarse nodes
_SECOND_STEP = 256  # times the first: a power of the distance of 1/8 or more changes as much as it did in the first
_EARLY_SECONDS, _LAST_SECONDS = 0.5, 8.0  # for refining one cubature: little while u is still to be refined
_NEAREST_NODE = 2.0  # times the error at the nearest node, which stands for that at a point between nodes
_ROUNDING = 4e-16  # of a value, from adding the forcing to the integral


class Evaluator:
    """Called with a functional, it gives the value, with the error of its own quadrature. An estimator adds u's.

    error: about that of the solution. A rough one is integrated roughly.
    like: the evaluator of a nearby solution, whose choices are kept so that a difference between the two is smooth.
    """

    def __init__(
        self,
        mode: FirstMode,
        quantities: Quantities,
        left: Left | None,
        tolerance: float,
        error: float = 0.0,
        like: "Evaluator | None" = None,
    ) -> None:
        self.mode, self.quantities, self.tolerance, self._left = mode, quantities, tolerance, left
        self.operator, self.equation = mode.operator, mode.operator.equation
        self.is_complex: bool = like.is_complex if like else self.equation.is_complex or np.iscomplexobj(mode.u)
        if like is None:
            if mode.eigenvalues is not None and mode.eigenvalues[quantities.later_modes].imag.any():
                self.is_complex = True
            is_positive = traits(self.equation).negative is None and not self.is_complex
            is_positive = is_positive and bool(mode.u.min() > -_OVERSHOOT * mode.u.max())
            choices = Choices()
        else:
            is_positive, choices = like.integrator.is_positive, like.integrator.choices
        accuracy = _CUBATURE_SHARE * max(tolerance, error)
        seconds = _LAST_SECONDS if error <= tolerance else _EARLY_SECONDS
        self.integrator: Integrator = Integrator(
            mode, mode.operator, self.left_at, is_positive, accuracy, seconds, choices
        )
        self.eigenvalue_errors = [0.0] * self.equation.modes
        self.terms: dict[Key, Floats] = {}  # the size of each integral over a grid, node by node
        self.infinite: dict[int, str] = {}  # why a functional has no value
        self._points: dict[int, Floats] = {}  # where each value was asked for
        self._normaliser: Evaluation | None = None
        self._known: dict[tuple[int, Functional], Evaluation] = {}

    def for_nearby(self, mode: FirstMode, quantities: Quantities, left: Left | None) -> "Evaluator":
        """Of a nearby solution on the same nodes, or on nearly the same."""
        return Evaluator(mode, quantities, left, self.tolerance, like=self)

    def for_coarser(self, mode: FirstMode) -> "Evaluator":
        """Of the solution on the nodes before, with this one's cubatures."""
        found = self.for_nearby(mode, self.quantities, self._left)
        found.integrator.layout = self.operator
        return found

    def normaliser(self) -> Evaluation:
        """∫v u, by which the left eigenfunction is divided."""
        if self._normaliser is None:
            self._normaliser = Evaluation(1.0)  # so that this one integral sees v at its own scale
            u, v = (complex_of(*field) if self.is_complex else field[0] for field in (U, LEFT))
            self._normaliser = self.integral(NORMALISER, u * v)
        return self._normaliser

    def left_at(self, points: Floats) -> Floats:
        assert self._left is not None
        return np.asarray(self._left.values(points) / self.normaliser().value)

    def _left_errors(self, points: Floats) -> Floats:
        assert self._left is not None
        scale = self.normaliser()
        return np.asarray((self._left.errors(points) + np.abs(self.left_at(points)) * scale.error) / abs(scale.value))

    def _error_from_left(self, integrand: StateIntegrand) -> float:
        """What the left eigenfunction's errors do to an integral."""
        operator, error = self.operator, 0.0
        weights = np.abs(operator.weights[operator.span(integrand.host)])
        for state in (state for state, is_left in integrand.fields if is_left):
            errors = self._left_errors(operator.system.joined(state, *operator.points(integrand.host)))
            for slope in integrand.slopes(state, is_left=True)[: 1 + self.is_complex]:
                error += float(weights @ np.nan_to_num(np.abs(self.integrator.at_nodes(slope, integrand)) * errors))
        return error

    def value_at(self, index: int, point: Floats) -> Evaluation:
        """point: (d, 1). On a line the value goes through the equation, which is better than the polynomial."""
        if self.operator.wants_lu:
            return self.through_equation(point)[0]
        return Evaluation(self.mode.at(point)[0], size=float(np.abs(self.mode.u).max()))

    def through_equation(self, point: Floats) -> tuple[Evaluation, Floats]:
        """u at a point as φ + λKu, and its slopes (n,) by the values at the nodes.

        At a wall the kernel may have no value, or few digits, though u has a limit. The polynomial may then be better.
        """
        operator, system = self.operator, self.operator.system
        state, _, labels, x = next(system.located(point))
        nearest, panels = operator.nearest(point)[0], operator.spaces[state].panels
        if not system.unknowns[state].box.dimension:
            return Evaluation(self.mode.u[nearest]), 1.0 * (np.arange(operator.size) == nearest)
        if self.equation.nonlinear is not None and panels is None:  # its error is about the nearest node's
            return Evaluation(self.mode.at(point)[0]), _NEAREST_NODE * (np.arange(operator.size) == nearest)
        if panels is None:
            return self._by_rows(point)
        panel = int(panel_of(panels.edges, x[0])[0])
        first = nearest - (nearest - operator.starts[state]) % (panels.count * ORDER) + panel * ORDER
        row = np.zeros(operator.size)
        row[first : first + ORDER] = panels.interpolation_row(panel, x[0, 0])
        polynomial = Evaluation(row @ self.mode.u, float(operator.polynomial_errors(self.mode.u[:, None])[first, 0]))
        if self.equation.nonlinear is not None:
            return polynomial, row
        sources = [space.nodes for space in operator.spaces]
        is_a_hole = x[0, 0] in panels.edges and holes(system, sources, state, labels, x)[0]
        try:
            found = self._as_a_limit(state, labels, x, panels) if is_a_hole else self._by_rows(point)
        except InputError:
            found = self._as_a_limit(state, labels, x, panels)
        is_beside_a_pole = np.isin(panels.edges[panel : panel + 2], panels.poles).any()
        return (polynomial, row) if is_beside_a_pole and polynomial.error < found[0].error else found

    def _as_a_limit(self, state: int, labels: Ints, x: Floats, panels: Panels) -> tuple[Evaluation, Floats]:
        """u just beside a point of a line at which the formulas have no value.
        A second step shows what the first did.
        """
        near = just_inside(panels.edges, x[0])[None]
        places = near, x + _SECOND_STEP * (near - x)
        (found, row), (further, _) = (self._by_rows(self.operator.system.joined(state, labels, one)) for one in places)
        return found._replace(error=found.error + abs(further.value - found.value)), row

    def _by_rows(self, point: Floats) -> tuple[Evaluation, Floats]:
        mode, (rows, noise) = self.mode, self.operator.rows_at(point)
        value = self.equation.right_hand_side(point, mode.factor, rows @ mode.u)[0]
        error = abs(mode.factor) * float(noise[0] @ np.abs(mode.u)) + _ROUNDING * abs(value)
        return Evaluation(value, error), mode.factor * rows[0]

    def on_panels(self, key: Key, integrand: StateIntegrand) -> Evaluation:
        values, errors = self.integrator.by_panel(key, integrand)
        multipliers = self.integrator.choices.multipliers.get(key, np.ones(values.shape[1]))
        return Evaluation(*((part @ multipliers).sum() for part in (values, errors, np.abs(values))))

    def on_rule(self, key: Key, integrand: StateIntegrand, samples: Samples) -> Evaluation:
        terms, state = samples.weights * samples.values, integrand.host
        if not np.isfinite(terms).all():
            self.infinite[key[0]] = "the integrand is infinite or NaN in the domain."
            terms = np.nan_to_num(terms, posinf=0, neginf=0)
        size, error = float(np.abs(terms).sum()), float(np.nan_to_num(samples.error or 0, nan=np.inf))
        if self.operator.spaces[state].grid is not None and key not in self.terms:
            on_nodes = self.integrator.on_nodes(state, samples, np.abs(terms))
            self.terms[key] = on_nodes.reshape(-1, self.operator.spaces[state].size).sum(axis=0)
        if not size and not self.operator.system.unknowns[state].box.bounded:
            # It may live past the grid's ends, where all that is known is that u has little mass.
            size = float(self.operator.weights @ np.abs(self.mode.u))
            error = self.tolerance * size
        return Evaluation(terms.sum(), error, size)

    def in_state(self, key: Key, integrand: StateIntegrand) -> Evaluation:
        if self.operator.spaces[integrand.host].panels is not None:
            return self.on_panels(key, integrand)
        return self.on_rule(key, integrand, self.integrator.samples(key, integrand))

    def integral(self, index: int, expression: Expr) -> Evaluation:
        integrands = in_states(expression, len(self.operator.spaces))
        shares = [self.in_state((index, one.host), one) for one in integrands]
        value, error, size = (sum(column) for column in zip(*shares, strict=True))
        return Evaluation(value, error + sum(map(self._error_from_left, integrands)), size)

    def _moment(self, index: int, power: int, axis: int) -> Evaluation:
        """The mass, or the mean or the variance along an axis, by the rules that sum their tails."""
        moments, u = self.mode.moments, self.mode.u
        if power >= len(moments.rules):
            return self._without_value(index, f"the solution has no finite {NAMES[len(moments.rules)]}.")
        if power and np.iscomplexobj(u):
            return self._without_value(index, f"a complex solution has no {NAMES[power]}. Use integral(...).")
        offsets = self.operator.nodes[axis] - moments.centre[axis]
        sums = [rule @ (offsets**order * u) for order, rule in enumerate(moments.rules)]
        size = float(moments.rules[0] @ np.abs(u))
        if power == 0:
            is_fixed = self.equation.forcing is None and self.equation.normalize == "mass"
            return Evaluation(
                sums[0], 0.0 if is_fixed else (float(moments.errors[0]) + moments.further_error) * size, size
            )
        if not abs(sums[0]) > ZERO_MASS * size:
            return self._without_value(index, f"the solution's mass is zero, so it has no {NAMES[power]}.")
        shift, error = sums[1] / sums[0], float(moments.errors[power][axis])
        if power == 1:
            return Evaluation(moments.centre[axis] + shift, error, float(moments.rules[1] @ np.abs(offsets * u) / size))
        return Evaluation(sums[2] / sums[0] - shift**2, error)

    def _without_value(self, index: int, reason: str) -> Evaluation:
        self.infinite[index] = reason
        return Evaluation(np.nan, np.inf)

    def _at_a_point(self, index: int, functional: Functional) -> Evaluation:
        self._points.setdefault(index, point_of(functional))
        point = self.equation.domain.nearest(point_of(functional))
        if functional.kind is FunctionalKind.LEFT_VALUE:
            return Evaluation(self.left_at(point)[0], float(self._left_errors(point)[0]))
        found = self.value_at(index, point)
        if not np.isfinite(found.value):
            self.infinite[index] = "u is infinite at that point."
        return found

    def value_in_a_root(self, index: int, point: Floats, weight: float) -> Evaluation:
        """A value whose error moves a root by so many times as much."""
        return self.value_at(index, point)

    def _root(self, index: int, functional: Functional) -> Evaluation:
        """Its error is the function's there, over the function's slope."""
        expression, low, high = functional.arguments
        function = in_states(expression, 1)[0]

        def at(formula: Expr, x: Floats) -> Floats:
            return self.integrator.at(formula, function, np.zeros(len(x), int), x[None]).real

        root = sign_change(partial(at, function.rewritten), low.value, high.value)
        if isinstance(root, str):
            return self._without_value(index, root)
        error, size = _ROUNDING * abs(high.value - low.value) + root.gap / (root.slope + TINY), abs(root.place)
        for (state, _), x in itertools.product(function.fields, root.bracket[:, None]):
            point = self.operator.system.joined(state, np.zeros(1, int), x[None])
            weight = abs(at(function.slopes(state, is_left=False)[0], x)[0]) / (root.slope + TINY)
            value = self.value_in_a_root(index, point, weight)
            error += weight * (value.error + abs(value.value - self.mode.at(point)[0]))
            size += weight * max(abs(value.value), value.size)
        return Evaluation(root.place, error, min(size, abs(root.place) + abs(high.value - low.value)))

    def __call__(self, index: int, functional: Functional) -> Evaluation:
        match functional.kind:
            case FunctionalKind.EIGENVALUE:
                assert self.mode.eigenvalues is not None
                return Evaluation(self.mode.eigenvalues[functional.axis], self.eigenvalue_errors[functional.axis])
            case FunctionalKind.VALUE | FunctionalKind.LEFT_VALUE:
                return self._at_a_point(index, functional)
            case FunctionalKind.ROOT:
                if (index, functional) not in self._known:
                    self._known[index, functional] = self._root(index, functional)
                return self._known[index, functional]
            case FunctionalKind.INTEGRAL:
                if (index, functional) not in self._known:
                    try:
                        self._known[index, functional] = self.integral(index, functional.arguments[0])
                    except InputError as error:
                        raise self.quantities.fault(index, _about_the_integrand(str(error))) from None
                return self._known[index, functional]
        return self._moment(index, NAMES.index(functional.kind.value), functional.axis)

    def values(self) -> dict[str, complex]:
        return self.quantities.graphs(self.is_complex).values(self)

    def refuse_what_has_no_value(self) -> None:
        """Only of a converged solution: a coarse one can look as if it had none."""
        for index, point in self._points.items():
            self.quantities.require_inside(index, point)
        for index, reason in self.infinite.items():
            raise self.quantities.fault(max(index, 0), reason)


def _about_the_integrand(message: str) -> str:
    """Row integrals speak of a kernel, whose y is the integrand's x."""
    message = re.sub(r"at x = \S+ (the singularity) at y", r"\1 at x", message)
    message = re.sub(r"A part of it overflows there.*", "The integral diverges, or a part of it overflows.", message)
    return re.sub(r"x = \S+, y =", "x =", message).replace("1/|x - y|", "1/|x|")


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
