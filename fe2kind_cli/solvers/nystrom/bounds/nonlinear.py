"""The bound from the residual, for a nonlinear equation.

Green's operator is the inverse Jacobian. The polynomials now stand for each integral's density as well as for u, so a
density's defects, its tail and its rounding are carried to the residual through the rows of its kernel.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.nonlinear import EVERYWHERE
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.nonlinear.iterate import Iterate, Part
from fe2kind_cli.operators.nonlinear.kernels import kernel_terms
from fe2kind_cli.operators.nonlinear.settled import Settled
from fe2kind_cli.operators.nonlinear.trial import Place, Trial, formula_of
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.quadrature.panels import ORDER, Panels, interpolation_errors, panel_of
from fe2kind_cli.solvers.nystrom.bounds.assessment import Assessor
from fe2kind_cli.solvers.nystrom.bounds.audit import ESCAPE_DOUBLINGS, STAYS_LARGE, Audit
from fe2kind_cli.solvers.nystrom.bounds.elements import Elements
from fe2kind_cli.solvers.nystrom.bounds.farfield import FarField
from fe2kind_cli.solvers.nystrom.bounds.grids import ERRATIC_SAFETY, FinerRules
from fe2kind_cli.solvers.nystrom.bounds.moving import switch_zeros
from fe2kind_cli.solvers.nystrom.bounds.parts import ErrorParts
from fe2kind_cli.solvers.nystrom.bounds.residual import (
    NOISE_IN_DEFECTS,
    RANDOM_ROUNDING,
    STEADY_ROUNDING,
    Noise,
    Residual,
)

_LEVEL = 0.999  # of its value half way out: a solution that ends this high has not begun to fall
_INSIDE = 4  # floats from a kink's edge, so that each side is seen


def _settled(discrete: Discrete) -> Settled:
    assert isinstance(discrete, Settled)
    return discrete


def _steps_at(trial: Trial, place: Place, u: dict[int, Floats]) -> Floats:
    """(m,): the residual of the place's state with these values there, in the units of u."""
    local = trial.local(place, u)
    formulas = (trial.nonlinear.residuals[place.state], trial.nonlinear.inertias[place.state])
    residual, inertia = (trial.in_x(formula_of(one).value, local)[0] for one in formulas)
    return np.asarray(residual / np.where(inertia != 0, inertia, 1))


def _far_size(iterate: Iterate, place: Place) -> Floats:
    """|u| at points past the nodes. If it is large at its last node and has not begun to fall, it is taken
    to stay so.
    """
    trial, panels = iterate.trial, iterate.trial.spaces[place.state].panels
    assert panels is not None
    level = np.abs(trial.interpolated(place)[place.state])
    middle = panels.edges[[0, -1]].mean()
    half_way = (place.x.clip(*panels.edges[[0, -1]]) + middle) / 2
    stays = level > _LEVEL * np.abs(trial.interpolated(place._replace(x=half_way))[place.state])
    stays &= level > STAYS_LARGE * iterate.scale[trial.span(place.state)].min()
    try:
        found = np.nan_to_num(np.abs(trial.solved(place)[place.state]), posinf=1e300)
    except InputError:  # a formula need not hold so far out
        found = 0 * level
    return np.asarray(np.maximum(found, level * stays))


class NonlinearAudit(Audit):
    def _gaps(self, elements: Elements, discrete: Discrete, state: int, labels: Ints) -> tuple[Floats, Floats, Floats]:
        trial, place = _settled(discrete).iterate.trial, Place(state, labels, self.places[None])
        polynomials = trial.interpolated(place)
        gaps = np.abs(_steps_at(trial, place, polynomials))[:, None]
        return polynomials[state][:, None], gaps, 0 * gaps  # the noise at the nodes stands for theirs

    def _far_values(self, elements: Elements, discrete: Discrete, state: int, labels: Ints, x: Floats) -> Floats:
        return _far_size(_settled(discrete).iterate, Place(state, labels, x[None]))


class NonlinearFinerRules(FinerRules):
    def _carry(self) -> None:
        trial = self._trial = _settled(self._discrete).iterate.trial
        values = [trial.u[trial.span(state)] for state in range(len(trial.spaces))]
        for state, space in self.spaces.items():
            if state not in self.values:
                place = trial.nodes_of(state, space.nodes)
                for other, found in trial.solved(place).items():
                    values[other] = np.where(np.isfinite(found), found, trial.interpolated(place)[other])
                    self.values[other] = values[other][:, None]
        spaces = [self.spaces.get(state, space) for state, space in enumerate(trial.spaces)]
        strength = _settled(self._discrete).iterate.strength
        self._on_finer = Trial(trial.equation, spaces, np.concatenate(values), trial.work, strength=strength)
        self.safety = ERRATIC_SAFETY if trial.nonlinear.has_kinks else self.safety

    def quadrature_errors(self) -> dict[int, Floats]:
        """The grids share the gap between the two rules equally."""
        if not self.spaces:
            return {}
        discrete, trial = _settled(self._discrete), self._trial
        finer: list[tuple[int, Floats]] = []
        for state, group in enumerate(trial.nonlinear.groups):
            if state == group[0]:
                local = self._on_finer.local(trial.nodes_of(state), trial.own_values(state))
                finer += zip(group, self._on_finer.residuals(local), strict=True)
        gaps = (
            np.concatenate([values for _, values in sorted(finer, key=lambda one: one[0])]) - discrete.iterate.residual
        )
        return dict.fromkeys(self.spaces, self.safety * np.abs(gaps / discrete.divisor)[:, None] / len(self.spaces))

    def errors_at(self, point: Floats) -> dict[int, float]:
        if not self.spaces:
            return {}
        state, _, label, x = next(self._operator.system.located(point))
        ours, finer = (trial.solved(Place(state, label, x))[state][0] for trial in (self._trial, self._on_finer))
        return dict.fromkeys(self.spaces, self.safety * abs(ours - finer) / len(self.spaces))


class NonlinearAssessor(Assessor):
    @property
    def _iterate(self) -> Iterate:
        return _settled(self._discrete).iterate

    def _far_importance(self, far: FarField, x: Floats) -> Floats:
        """Only the kernel counts, since far out a power of u may leave the range of floats.
        The record says how far u holds.
        """
        return 1.0 * (far.distance(x) <= 1)

    def _finer_rules(self) -> FinerRules:
        return NonlinearFinerRules(self._elements, self._discrete)

    def _carried(self, part: Part, errors: Floats) -> Floats:
        """(n, k): what errors (rows, k) of an integral do to each node's value in one step."""
        found = np.zeros((self._operator.size, errors.shape[1]))
        found[part.span] = np.abs(part.slope / _settled(self._discrete).divisor[part.span])[:, None] * errors
        return np.nan_to_num(found, posinf=1e300)

    def _over_lines(self) -> Iterator[tuple[Part, int, Floats]]:
        """Each integral over a line, with its source and its density (labels, panels, ORDER)."""
        trial = self._iterate.trial
        for part in self._iterate.parts:
            if (source := trial.nonlinear.integrals[part.integral].source) in self._elements.lines:
                yield (
                    part,
                    source,
                    trial.densities[part.integral].reshape(-1, self._elements.lines[source].count, ORDER),
                )

    def _suspects(self, state: int) -> Place:
        """Where a polynomial may be wrong with no node to show it: at a switch's zero, and beside a kink's edge."""
        kinks = np.array(self._elements.lines[state].kinks)
        beside = np.concatenate([kinks + side * _INSIDE * np.spacing(np.abs(kinks)) for side in (-1, 1)])
        in_each, (labels, zeros) = (
            self._iterate.trial.nodes_of(state, beside[None]),
            switch_zeros(self._iterate, state, False),
        )
        return Place(state, np.append(in_each.labels, labels), np.append(in_each.x, zeros)[None])

    def _with_misses(self, state: int, defects: Floats, misses: Floats) -> Floats:
        """Defects (labels, panels), raised to the misses at the suspect places."""
        place, found = self._places[state], defects.copy()
        panels = panel_of(self._elements.lines[state].edges, place.x[0])
        np.maximum.at(found, (place.labels, panels), np.nan_to_num(np.abs(misses), posinf=0))
        return found

    def _density_defects(self, part: Part, source: int, density: Floats, rounding: Floats) -> Floats:
        """(labels, panels)."""
        trial, place, panels = self._iterate.trial, self._places[source], self._elements.lines[source]
        piece = trial.spaces[source].piece(density.reshape(len(density), -1, 1))
        formula = formula_of(trial.nonlinear.integrals[part.integral].density)
        misses = (
            trial.at_sources(formula.value, place, trial.interpolated(place))[0]
            - piece.polynomial(place.labels, place.x[0])[:, 0]
        )
        defects = interpolation_errors(piece.coefficients.reshape(-1, ORDER, 1)).reshape(len(density), panels.count)
        noise = NOISE_IN_DEFECTS * rounding.reshape(density.shape).max(axis=2)
        return np.asarray(np.maximum(0, self._with_misses(source, defects, misses) - noise))

    def _own_defects(self, noise: Floats) -> Floats:
        trial, defects = self._iterate.trial, self._operator.polynomial_errors(self._discrete.values)[:, 0]
        for state, place in self._places.items():
            if len(place.labels):
                misses = _steps_at(trial, place, trial.interpolated(place))
                by_panel = self._elements.on_panels(state, defects)
                by_panel[:] = self._with_misses(state, by_panel[..., 0], misses)[..., None]
        return np.maximum(0, defects - NOISE_IN_DEFECTS * self._elements.largest_nearby(noise))

    def _noise(self, roundings: dict[int, Floats]) -> Noise:
        """roundings: of each integral's density."""
        iterate, divisor = self._iterate, np.abs(_settled(self._discrete).divisor)
        own = iterate.of_states([formula_of(one).rounding for one in iterate.trial.nonlinear.residuals])
        formula = np.nan_to_num(own, posinf=0) / divisor
        steady, random = STEADY_ROUNDING * np.abs(iterate.u), np.zeros(len(divisor))
        for part in iterate.parts:
            density, sizes = iterate.trial.densities[part.integral], np.abs(part.rows.weights)
            in_rows = 0 if part.rows.noise is None else part.rows.noise @ np.abs(density)
            errors = [
                STEADY_ROUNDING * np.abs(part.rows.weights @ density),
                RANDOM_ROUNDING * (sizes @ np.abs(density)),
                in_rows + sizes @ roundings[part.integral],
            ]
            for total, more in zip((steady, random, formula), self._carried(part, np.transpose(errors)).T, strict=True):
                total += more
        return Noise(steady + formula, random, formula)

    def _at_nodes(self) -> list[Residual]:
        elements, trial = self._elements, self._iterate.trial
        self._places = {state: self._suspects(state) for state in elements.lines}
        roundings = {
            index: np.nan_to_num(trial.in_y(formula_of(one.density).rounding, one.source)[0], posinf=0)
            for index, one in enumerate(trial.nonlinear.integrals)
        }
        noise, of_densities = self._noise(roundings), np.zeros((self._operator.size, elements.count))
        cuts = {end: np.zeros(self._operator.size) for end in elements.outermost}
        for part, source, density in self._over_lines():
            reach = np.abs(part.rows.weights).reshape(-1, *density.shape).sum(axis=3)  # (rows, labels, panels)
            defects = self._density_defects(part, source, density, roundings[part.integral])
            of_densities[:, elements.span(source)] += self._carried(part, (reach * defects).sum(axis=1))
            sizes = self._carried(part, (reach * np.abs(density).max(axis=2)).sum(axis=1))
            for end in cuts.keys() & {2 * source, 2 * source + 1}:
                cuts[end] += sizes[:, elements.outermost[end]].sum(axis=1)
        leftover, defects = self._discrete.leftovers(1)[:, 0], self._own_defects(noise.size)
        own_cuts = elements.largest_nearby(np.abs(trial.u)) * elements.is_outermost * self._has_moving_kernels
        return [Residual(elements, defects, own_cuts, noise, leftover, escapes=cuts, densities=of_densities)]

    @property
    def _has_moving_kernels(self) -> bool:
        return not all(one.is_fixed for one in self._iterate.trial.nonlinear.integrals)

    def _hidden_errors(self) -> list[ErrorParts]:
        """A solution that is not confirmed gets finer nodes everywhere."""
        elements = self._elements
        by_end = np.isin(np.arange(elements.ends), list(elements.outermost)) / 2
        everywhere = ErrorParts(np.full((1, elements.count), 0.9), by_end[None], np.zeros(1), np.zeros(1))
        return [] if self._discrete.is_confirmed else [everywhere]

    def _far_size(self, state: int, x: Floats) -> Floats:
        place = self._iterate.trial.nodes_of(state, x[None])
        return np.asarray(_far_size(self._iterate, place).reshape(-1, len(x)).sum(axis=0))

    def _from_past_the_end(self, part: Part, end: int, density: Floats) -> Floats:
        """(n,): what a rare far jump in y would add, if the density goes on as its formula or its last level says."""
        elements, trial, (source, side) = self._elements, self._iterate.trial, divmod(end, 2)
        far, integral = elements.fars[source], trial.nonlinear.integrals[part.integral]
        edges = np.sort(far.place(side, np.arange(float(far.count(elements.lines[source], side)), ESCAPE_DOUBLINGS, 2)))
        place, peaks = trial.nodes_of(source, edges[None]), np.abs(density).max(axis=2)
        sizes = np.abs(trial.at_sources(formula_of(integral.density).value, place, trial.solved(place))[0])
        sizes = np.nan_to_num(sizes, posinf=1e300).reshape(len(peaks), -1)
        last = peaks[:, elements.outermost[end]].max(axis=1, keepdims=True)
        guess = np.minimum(sizes[:, 1:], sizes[:, :-1]) + np.where(last > STAYS_LARGE * peaks.max(), last, 0)
        local = trial.numbers if integral.target == EVERYWHERE else self._iterate.locals[integral.target]
        rows = trial.rows(kernel_terms(trial.system, integral), source, local, Space.of(Panels(edges))).weights
        masses = np.abs(rows.reshape(len(rows), *guess.shape, ORDER).sum(axis=3))
        return np.asarray(self._carried(part, (masses * guess).sum(axis=(1, 2))[:, None])[:, 0] * elements.core)

    def _escapes(self) -> dict[int, Floats]:
        found = {end: errors.copy() for end, errors in self._residuals[0].escapes.items()}
        for part, source, density in self._over_lines():
            for end in found.keys() & {2 * source, 2 * source + 1}:
                with suppress(InputError):  # a formula need not hold so far out
                    found[end] += self._from_past_the_end(part, end, density)
        return found

    def _influences(self, matters: Floats) -> list[Floats]:
        """A density may count where u's slope does not, as the payoff of stopping does."""
        trial, found = self._iterate.trial, np.zeros(self._operator.size)
        for part in self._iterate.parts:
            weights = np.abs(matters[part.span] * part.slope / _settled(self._discrete).divisor[part.span])
            sizes = np.abs(part.rows.weights)
            sums = weights @ sizes if len(sizes) == len(weights) else weights.sum() * sizes[0]
            found[trial.span(trial.nonlinear.integrals[part.integral].source)] += sums * np.abs(
                trial.densities[part.integral]
            )
        return [*super()._influences(matters), found]
