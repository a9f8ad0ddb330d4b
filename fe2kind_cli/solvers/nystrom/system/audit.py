"""Look at a state on a line where its nodes do not: between them, where each term lands, and far past the ends."""

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.domains.points import composite_gauss
from fe2kind_cli.equation.probing.places import evenly
from fe2kind_cli.equation.roots import switches_in_y
from fe2kind_cli.equation.system import FORCING, Term
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.series import image, supplied
from fe2kind_cli.quadrature.panels import ORDER
from fe2kind_cli.quadrature.rows import integrate_rows
from fe2kind_cli.solvers.nystrom.line import audit as line
from fe2kind_cli.solvers.nystrom.line.farfield import MOST_SHELLS
from fe2kind_cli.solvers.nystrom.system.cells import Cells

_GRID_SOURCES = 48  # nodes of a grid that the kernel's terms are followed from


class StateAudit:
    """The residual at points of one state, each with its label."""

    def __init__(self, cells: Cells, discrete: Discrete, state: int, modes: int) -> None:
        operator, panels, far = cells.operator, cells.lines[state], cells.fars[state]
        labels, x = _destinations(cells, np.abs(discrete.values[:, 0]), state)
        is_inside = (x > panels.edges[0]) & (x < panels.edges[-1])
        self.far_places = x[~is_inside]
        self.far_values = _far_values(cells, discrete, state, labels[~is_inside], self.far_places)
        between, weights = composite_gauss(panels.edges, line.BETWEEN)
        everywhere = operator.points(state, between[None])
        self.labels = np.concatenate([everywhere[0], labels[is_inside]])
        self.places = np.concatenate([everywhere[1][0], x[is_inside]])

        pieces, factors = operator.pieces(discrete.values[:, :modes]), discrete.factors[:modes]
        at = state, self.labels, self.places[None]
        forcing, found = supplied(operator.system, *at)[:, None], image(operator.system, pieces, *at, operator.work)
        polynomial = pieces[state].polynomial(self.labels, self.places)
        gaps = np.abs(forcing + factors * found.values - polynomial)
        misses = np.maximum(0, gaps - line.NOISE_MARGIN * np.abs(factors) * found.noise)
        self.misses = np.nan_to_num(misses, posinf=0) * (factors != 0)  # (places, modes)
        weights = np.resize(weights * (far.distance(between) <= 1), len(everywhere[0]))
        self.squares = [weights @ np.abs(part[: len(weights), 0]) ** 2 for part in (gaps, polynomial)]
        panel = np.searchsorted(panels.edges, self.places).clip(1, panels.count) - 1
        self.nodes = operator.starts[state] + ORDER * (self.labels * panels.count + panel)  # the first of its panel

    def defects(self, size: int, mode: int) -> Floats:
        """(n,): the largest miss in the panel around each node."""
        found = np.zeros(size)
        np.maximum.at(found, self.nodes, self.misses[:, mode])
        found[self.nodes[:, None] + np.arange(ORDER)] = found[self.nodes, None]
        return found


def _sources(cells: Cells, term: Term, sizes: Floats) -> tuple[Floats, Floats]:
    """Points of a term's source, and the mass at each in each block, block by block."""
    if term.source == FORCING:
        return np.zeros((1, 1)), np.full(len(term.rows), np.inf)
    space = cells.operator.spaces[term.source]
    chosen = np.arange(space.size)
    chosen = chosen.reshape(-1, ORDER)[:, line.SOURCES].ravel() if space.panels else evenly(chosen, _GRID_SOURCES)
    masses = cells.operator.by_label(term.source, sizes)[term.columns][:, chosen] * space.weights[chosen]
    return space.nodes[:, chosen], masses.ravel()


def _destinations(cells: Cells, sizes: Floats, state: int) -> tuple[Ints, Floats]:
    """As for one unknown, in each label by itself."""
    search = cells.fars[state].extended(cells.lines[state], [MOST_SHELLS] * 2).edges
    labels, places = [np.empty(0, int)], [np.empty(0)]
    for term in cells.operator.system.into[state]:
        y, masses = _sources(cells, term, sizes)
        rows, at = np.repeat(term.rows, y.shape[1]), term.everywhere(y)
        zeros = [switch.roots(at, search, cells.operator.work) for switch in switches_in_y(term.turned)]
        sources, landed = line.heaviest_destinations(zeros, masses, search, rows)
        labels.append(rows[sources])
        places.append(landed)
    return np.concatenate(labels), np.concatenate(places)


def outflow(cells: Cells, discrete: Discrete, state: int, x: Floats) -> Floats:
    """|φ + λKu|, over all labels, by the nodes' own rules, which serve far from them. 0 where it is undefined."""
    operator = cells.operator
    masses = discrete.factors[0] * operator.weights * discrete.values[:, 0]
    sums, sizes = np.zeros((2, operator.system.unknowns[state].count, len(x)), complex)
    for term in operator.system.into[state] if len(x) else ():
        is_forcing = term.source == FORCING
        y = np.zeros((1, 1)) if is_forcing else operator.spaces[term.source].nodes
        own = np.ones((len(term.rows), 1)) if is_forcing else operator.by_label(term.source, masses)[term.columns]
        largest = 1e300 if is_forcing else 0
        kernel = term.kernel.program.stacked(term.everywhere(x[None])[:, :, None], y[:, None, :])[0]
        kernel = np.nan_to_num(kernel, posinf=largest, neginf=-largest).reshape(len(own), len(x), -1)
        operator.work.operations(kernel.size * (term.kernel.program.cost + 5))
        np.add.at(sums, term.rows, (kernel @ own[:, :, None])[..., 0])
        np.add.at(sizes, term.rows, (np.abs(kernel) @ np.abs(own[:, :, None]))[..., 0])
    return np.asarray(np.nan_to_num(np.maximum(0, np.abs(sums) - line.CANCELLED * sizes.real)).sum(axis=0))


def _far_values(cells: Cells, discrete: Discrete, state: int, labels: Ints, x: Floats) -> Floats:
    """|φ + λKu| where a term lands. The nodes' own rule would take a narrow kernel's peak there for all of it."""
    operator, at = cells.operator, (state, labels, x[None])
    try:
        found = image(operator.system, operator.pieces(discrete.values[:, :1]), *at, operator.work).values[:, 0]
    except InputError:  # the formula need not hold so far out
        return outflow(cells, discrete, state, x)
    exact = np.abs(np.nan_to_num(supplied(operator.system, *at) + discrete.factors[0] * found))
    return np.asarray(np.minimum(exact, outflow(cells, discrete, state, x)))


def escapes(cells: Cells, discrete: Discrete) -> dict[int, Floats]:
    """For each open end, the part of λKu in the cores that a far jump in y takes from past it, where u is guessed."""
    operator, sizes, found = cells.operator, np.abs(discrete.values[:, 0]), {}
    for state, panels in cells.lines.items():
        far, peaks = cells.fars[state], cells.on_panels(state, sizes).max(axis=2)
        for side in far.sides:
            edges = line.escape_edges(far, panels, side)
            forcing = supplied(operator.system, state, *operator.points(state, edges[None])).reshape(len(peaks), -1)
            guess = line.guess_past_the_end(forcing, peaks[:, far.last_shell(panels, side)].max(axis=1), peaks.max())
            if not guess.any():
                continue
            found[2 * state + side] = taken = np.zeros(len(sizes))
            for term in operator.system.out_of[state]:
                target = operator.spaces[term.target]
                stride = ORDER if target.panels else 1  # one row stands for a panel
                x = term.everywhere(target.nodes[:, stride // 2 :: stride])
                try:
                    moments = integrate_rows(term.kernel, x, edges, work=operator.work).moments[:, :, 0]
                except InputError:  # the formula need not hold so far out
                    continue
                sums = np.abs(moments).reshape(len(term.rows), -1, len(edges) - 1) @ guess[term.columns, :, None]
                np.add.at(operator.by_label(term.target, taken), term.rows, np.repeat(sums[..., 0], stride, axis=1))
            taken *= abs(discrete.factors[0]) * cells.core
    return found
