"""The two forms of equations that were typed whole: a kernel with a forcing, or a nonlinear equation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.domains.states import States
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.joined import Joined
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.errors import InputError, KeyPath, suggest
from fe2kind_cli.formula.graph import ON_Y, ZERO, Expr
from fe2kind_cli.formula.printing import printed
from fe2kind_cli.formula.scope import Scope
from fe2kind_cli.formula.unknowns import unknowns_in
from fe2kind_cli.problems.domains import ranges_of
from fe2kind_cli.problems.scopes import at_key
from fe2kind_cli.problems.whole.linear import Linear, as_linear
from fe2kind_cli.problems.whole.nonlinear import as_nonlinear, skeleton
from fe2kind_cli.problems.whole.reading import Reading


@dataclass(frozen=True, eq=False)
class Whole:
    """start: the first guess, or one for each state's name. as_kernel: from a formula and the domains of x and y."""

    reading: Reading
    domain: Domain
    start: Any
    as_kernel: Callable[[Expr, Domain, Domain], Kernel]

    @cached_property
    def linear(self) -> Linear | None:
        """None if they are not linear."""
        found = as_linear(self.reading)
        is_complex = found and any(one.op == "complex" for part in found for one in part.values())
        if is_complex and self.reading.shared.are_taken_apart:
            raise InputError(
                "re, im and conj of a complex unknown are not linear. Make two states of its parts.",
                self.reading.equations[0].key,
            )
        return found

    def _scope(self, target: int, source: int) -> Scope:
        return self.reading.scopes.of(ranges_of(self.reading.domains[target]), ranges_of(self.reading.domains[source]))

    def _between(self, expression: Expr, target: int, source: int) -> Kernel:
        return self.as_kernel(expression, self.reading.domains[target], self.reading.domains[source])

    def kernel_and_forcing(self, formulas: Linear) -> tuple[Kernel, Kernel | None]:
        dimensions = [max(1, domain.dimension) for domain in self.reading.domains]
        kernels = {key: self._between(one, *key) for key, one in formulas.kernels.items()}
        forcings = {key: Kernel(one, dimensions[key[0]]) for key, one in formulas.forcings.items()}
        if not isinstance(self.domain, States):
            return kernels.get((0, 0), Kernel(ZERO, dimensions[0])), forcings.get((0,))
        return Joined(kernels, self.domain.dimension), Joined(forcings, self.domain.dimension) if forcings else None

    def _start_of(self, state: int) -> Expr | None:
        name = self.reading.names[state]
        given = self.start.get(name) if isinstance(self.start, dict) else self.start
        with at_key("start", *[name] * isinstance(self.start, dict)):
            guess = None if given is None else self._scope(state, state).scalar(given)
            if guess is not None and (guess.depends & ON_Y or unknowns_in(guess) or guess.op == "complex"):
                raise InputError("a first guess is a number, or a real formula in x.")
        return guess

    def in_nonlinear_form(self) -> Equation:
        """A linear equation has one too, which `follow` needs."""
        names = self.reading.names
        for name in self.start if isinstance(self.start, dict) else ():
            if name not in names:
                raise InputError(f"there is no state '{name}'. {suggest(name, names)}", ("start", name))
        starts = [self._start_of(state) for state in range(len(names))]
        nonlinear = as_nonlinear(self.reading, starts, self._between)
        kernel, forcing = self.kernel_and_forcing(skeleton(self.reading, nonlinear))
        return Equation(kernel, self.domain, forcing, nonlinear=nonlinear)

    def described(self, texts: dict[KeyPath, str]) -> dict[str, str]:
        """Each equation's text under its state's name, and the kernel and the forcing that were found in a
        linear one.
        """
        names = self.reading.names
        lines = {f"for {name}": texts[sides.key] for name, sides in zip(names, self.reading.equations, strict=True)}
        parts = [] if self.linear is None else [*self.linear.kernels.items(), *self.linear.forcings.items()]
        for key, formula in parts:
            title = "k(x, y)" if len(key) == 2 else "φ(x)"
            if len(names) > 1:
                title += f" of {' from '.join(names[state] for state in key)}"
            dimension = max(self.reading.domains[state].dimension for state in key)
            lines[title] = printed(formula, dimension, self._scope(key[0], key[-1]).densities)
        return lines | ({} if self.start is None else {"start": str(self.start)})
