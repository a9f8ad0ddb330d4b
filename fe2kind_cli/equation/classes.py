"""Which parts of a system lead to which: its communicating classes, and their periods."""

from typing import Any

import numpy as np

from fe2kind_cli.arrays import Ints, Mask
from fe2kind_cli.equation.domains.states import label_name
from fe2kind_cli.equation.system import System


class Arrows:
    """The graph with an arrow from each source to its target."""

    def __init__(self, count: int, sources: Ints, targets: Ints) -> None:
        self.count, self._sources, self._targets = count, sources, targets

    @classmethod
    def of(cls, system: System) -> "Arrows":
        first, none = system.first_parts, np.empty(0, int)
        sources = np.concatenate([none, *(first[term.source] + term.columns for term in system.terms)])
        targets = np.concatenate([none, *(first[term.target] + term.rows for term in system.terms)])
        return cls(int(first[-1]), sources, targets)

    def _matrix(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((np.ones(len(self._sources)), (self._sources, self._targets)), shape=(self.count,) * 2)

    def _steps_from(self, starts: Mask) -> Ints:
        """The fewest arrows that lead to each part; -1 if none does."""
        from scipy.sparse.csgraph import dijkstra

        steps = dijkstra(self._matrix(), indices=np.flatnonzero(starts), unweighted=True, min_only=True)
        return np.where(np.isfinite(steps), steps, -1).astype(int)

    def downstream(self, starts: Mask) -> Mask:
        """These parts, and all that they lead to."""
        return self._steps_from(starts) >= 0 if starts.any() else starts

    def classes(self) -> list[Mask]:
        """The largest sets of parts that all lead to each other and to themselves, by their first parts."""
        from scipy.sparse.csgraph import connected_components

        numbers = connected_components(self._matrix(), connection="strong")[1]
        has_arrow = np.isin(numbers, numbers[self._sources][numbers[self._sources] == numbers[self._targets]])
        return [numbers == number for number in dict.fromkeys(numbers[has_arrow].tolist())]

    def period(self, members: Mask) -> int:
        """The greatest common divisor of the lengths of a class's cycles."""
        steps = self._steps_from(np.arange(self.count) == members.argmax())
        inside = members[self._sources] & members[self._targets]
        return int(np.gcd.reduce(steps[self._sources[inside]] + 1 - steps[self._targets[inside]]))


def part_names(system: System, chosen: Mask, most: int = 3) -> str:
    """Some parts, as a sentence would list them."""
    names = []
    for unknown, members in zip(system.unknowns, np.split(chosen, system.first_parts[1:-1]), strict=True):
        name, box = unknown.state
        if system.domain.named and members.any():
            names.append(f"'{name}'")
        elif members.any():
            names += [label_name(box, label) for label in unknown.labels.T[members]]
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)
