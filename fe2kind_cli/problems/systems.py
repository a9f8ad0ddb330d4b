"""Read `states`, and the kernels and forcings that are named after them."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fe2kind_cli.equation.classes import Arrows
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.domains.states import NOWHERE, State, States, count_labels
from fe2kind_cli.equation.joined import Key
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.syntax import NAME
from fe2kind_cli.problems.domains import Number, box_of, require_few_states, sides_of
from fe2kind_cli.problems.scopes import at_key
from fe2kind_cli.settings import fold

_TERM = re.compile(r"\s*(\S+)\s+from\s+(\S+)\s*", re.IGNORECASE)
_TAKEN = ("x", "y", "pi", "inf", "lambda", "and", "or", "integral", "mass", "eigenvalue")


def _box(given: Any, number: Number) -> Box:
    if isinstance(given, str) and fold(given) == "discrete":
        return NOWHERE
    if not isinstance(given, list | tuple | dict):
        raise InputError("a state is 'discrete', for a single number, or has a domain such as [0, 1].")
    return box_of(sides_of(given), number)


def states_of(given: dict[str, Any], parameters: dict[str, Any], number: Number) -> States:
    states = []
    with at_key("states"):
        if not given:
            raise InputError("there are none. Name each with its domain, as in plant: [0, 10] or seeds: discrete.")
        require_few_states(len(given))
        for name, domain in given.items():
            with at_key("states", name):
                if not re.fullmatch(NAME, name) or name in _TAKEN:
                    raise InputError("a state's name has letters, digits and '_', and no fixed meaning in formulas.")
                if name in parameters:
                    raise InputError(f"'{name}' is also a parameter. Rename one of the two.")
                states.append(State(name, _box(domain, number)))
        require_few_states(sum(count_labels(state.box) for state in states))
    return States.of(states)


class Wiring:
    """Which states each formula joins. The formulas are found under their names, as the config spells them."""

    def __init__(self, domain: States, kernel: dict[str, Any], forcing: dict[str, Any] | None) -> None:
        self.domain, self._kernel, self._forcing = domain, kernel, forcing

    def _key(self, name: str) -> Key:
        match = _TERM.fullmatch(name)
        if match is None:
            raise InputError("a kernel is named 'a from b': it is the term of a's equation that integrates b.")
        return self.domain.index(match[1]), self.domain.index(match[2])

    @cached_property
    def terms(self) -> dict[Key, str]:
        found: dict[Key, str] = {}
        for name in self._kernel:
            with at_key("kernel", name):
                if (key := self._key(name)) in found:
                    raise InputError(f"this is given twice, also as '{found[key]}'. Add the two in one formula.")
                found[key] = name
        return found

    @cached_property
    def forcings(self) -> dict[Key, str]:
        found: dict[Key, str] = {}
        for name in self._forcing or ():
            with at_key("forcing", name):
                found[self.domain.index(name),] = name
        return found

    def refuse_unreached(self) -> None:
        """By the names alone, so that a parameter may be 0."""
        count = len(self.domain.states)
        targets, sources = np.array(list(self.terms), int).reshape(-1, 2).T
        arrows, starts = Arrows(count, sources, targets), np.isin(np.arange(count), [key[0] for key in self.forcings])
        for members in arrows.classes() if self._forcing is None else ():
            starts |= members
        for index in np.flatnonzero(~arrows.downstream(starts))[:1]:
            name = self.domain.names[index]
            origin = "no cycle of kernels leads to it" if self._forcing is None else "no forcing leads to it"
            raise InputError(
                f"nothing reaches '{name}': {origin}, so it would be 0. Add a kernel '{name} from ...', or remove "
                "the state. 'a from b' carries b into a.",
                ("states", name),
            )

    def equations(self, spelled: Callable[[Any], str]) -> dict[str, str]:
        """Each state's equation, as its two sides."""
        states, lines = self.domain.states, {}
        for target, (name, box) in enumerate(states):
            parts = []
            for (_, source), term in ((key, term) for key, term in self.terms.items() if key[0] == target):
                formula, other = spelled(self._kernel[term]), states[source]
                parts.append(
                    f"∫ [{formula}] {other.name}(y) dy" if other.box.dimension else f"[{formula}] {other.name}"
                )
            left, right = name + "(x)" * bool(box.dimension), " + ".join(parts)
            if self._forcing is not None:
                given = [spelled(self._forcing[name])] if name in self._forcing else []
                right = " + ".join([*given, *(f"λ {part}" for part in parts)])
            lines[left if self._forcing is not None else f"μ {left}"] = f"= {right}"
        return lines
