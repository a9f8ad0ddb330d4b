"""Read each equation, and find the state that it belongs to."""

from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.errors import InputError, KeyPath
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.scope import Axes
from fe2kind_cli.formula.syntax import parse, sides_of
from fe2kind_cli.formula.unknowns import at_x, has_coordinate, index_of, state_of, unknowns_in
from fe2kind_cli.problems.domains import ranges_of
from fe2kind_cli.problems.scopes import Scopes, at_key
from fe2kind_cli.problems.whole.scope import EquationScope, Unknowns, Written, states_read

_TRIED = 64  # points of the domain at which an integral's limits are looked at
_SLACK = 1e-12  # of the domain's size: a limit may pass its end by rounding


class Sides(NamedTuple):
    """One state's equation. If only one side holds the state's own value, that is the left one."""

    left: Expr
    right: Expr
    key: KeyPath

    @property
    def residual(self) -> Expr:
        return self.left - self.right


class Reading:
    """A problem's equations, each in the place of its state.

    texts: by their keys in the config. names, domains: of the states; a single equation has one, called u.
    """

    def __init__(
        self, texts: dict[KeyPath, str], names: list[str], domains: list[Domain], parameters: dict[str, Any], lam: Any
    ) -> None:
        self.shared, self.names, self.domains = Unknowns(names, domains), names, domains
        for name in (name for name in names if name in parameters):
            raise InputError(f"'{name}' is the unknown, so a parameter needs another name.", ("parameters", name))

        def scope(x: Axes, y: Axes) -> EquationScope:
            return EquationScope(parameters, lam, x, y, self.shared, lambda other: self.scopes.of(x, other))

        self.scopes: Scopes = Scopes(scope)
        self.equations = self._assigned(texts)
        self.scopes.refuse_faults()

    def group_of(self, state: int) -> list[int]:
        """The states that have its domain. A discrete state is alone."""
        own = self.domains[state]
        return [other for other, one in enumerate(self.domains) if other == state or _is_same(one, own)]

    def written_in(self, formula: Expr) -> list[Written]:
        """The integrals that it holds, with those inside them."""
        own = [self.shared.integrals[index_of(node)] for node in unknowns_in(formula) if state_of(node) is None]
        return [inner for one in own for inner in (*self.written_in(one.integrand), one)]

    def source_of(self, written: Written, target: int) -> int:
        """The state over whose domain an integral is taken."""
        continuous = [state for state, domain in enumerate(self.domains) if domain.dimension]
        read = states_read(written.integrand, "y") or ([target] if target in continuous else continuous)
        if not read or not set(read) <= set(self.group_of(read[0])):
            raise InputError("an integral is over the one domain of the states that it reads at y. Write one for each.")
        return read[0]

    def _require_inside(self, written: Written, target: int) -> None:
        source, own = self.domains[self.source_of(written, target)], self.domains[target]
        x = own.scatter(_TRIED) if own.bounded else own.nearest(np.random.default_rng(0).standard_cauchy((1, _TRIED)))
        limits = Program(written.limits).stacked(x if own.dimension else np.zeros((1, 1)))
        slack = _SLACK * np.nan_to_num(source.high - source.low, posinf=1)
        if ((limits < source.low - slack) | (limits > source.high + slack)).any():
            raise InputError(
                f"a limit of an integral leaves the domain {source}, outside which the unknown has no value. Widen the "
                "domain, or keep the limit inside with max and min."
            )

    def _sides(self, key: KeyPath, text: str, state: int) -> Sides:
        """Raises InputError unless the text can be this state's equation."""
        name, domain = self.names[state], self.domains[state]
        axes = ranges_of(domain) or (None,)
        scope = self.scopes.of(axes, axes if axes in self.shared.shapes else self.shared.shapes[0])
        left, right = (scope.scalar(side) for side in sides_of(text))
        if right is at_x(state) or at_x(state) not in unknowns_in(left):
            left, right = right, left
        residual = left - right
        if has_coordinate(residual, "y") or states_read(residual, "y"):
            raise InputError("y stands outside an integral. It is the variable of integration: write integral(...).")
        written = self.written_in(residual)
        formulas = [residual, *(part for one in written for part in (one.integrand, *one.limits))]
        read = {other for one in formulas for other in states_read(one, "x") if self.domains[other].dimension}
        if not domain.dimension and (read or any(has_coordinate(one, "x") for one in formulas)):
            raise InputError(f"this holds x, so it cannot be the equation of '{name}', which is discrete.")
        if domain.dimension and at_x(state) not in unknowns_in(residual):
            raise InputError(
                f"{name}(x) must stand outside the integrals. Equations of the first kind are not covered."
            )
        for other in read - set(self.group_of(state)):
            raise InputError(f"'{self.names[other]}' is read at x, but its domain is not that of '{name}'.")
        for one in written:
            self.source_of(one, state)
            if one.limits:
                self._require_inside(one, state)
        return Sides(left, right, key)

    def _named_by(self, text: str) -> int | None:
        """The state that stands alone on one side."""
        trees = [parse(side) for side in sides_of(text)]
        named = [tree.text for tree in trees if tree.kind in ("name", "call") and tree.text in self.names]
        return self.names.index(named[0]) if named else None

    def _assigned(self, texts: dict[KeyPath, str]) -> list[Sides]:
        """An equation is that of the state which stands alone on a side, or else of the first that it can be of."""
        found: dict[int, Sides] = {}
        waiting = []
        for key, text in texts.items():
            with at_key(*key):
                state = self._named_by(text)
                if state is None or state in found:
                    waiting.append(key)
                else:
                    found[state] = self._sides(key, text, state)
        for key in waiting:
            faults = []
            for state in (state for state in range(len(self.names)) if state not in found):
                try:
                    found[state] = self._sides(key, texts[key], state)
                    break
                except InputError as error:
                    faults.append(error)
            else:
                raise InputError(str(faults[0]), faults[0].key or key)
        return [found[state] for state in range(len(self.names))]


def _is_same(first: Domain, second: Domain) -> bool:
    ends = [(one.low.tolist(), one.high.tolist(), one.whole.tolist()) for one in (first, second)]
    return bool(first.dimension) and ends[0] == ends[1]
