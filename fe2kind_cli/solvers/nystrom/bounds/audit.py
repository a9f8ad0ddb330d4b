"""Look at a line where its nodes do not: between them, where each term of the kernel peaks, and far past the ends.

Rows are integrated exactly in y but only sampled in x, so a narrow bump can lie between all the nodes. It shows as a
residual at the zeros in x of the kernel's switches, however light or far its term is.
"""

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.domains.points import composite_gauss
from fe2kind_cli.equation.probing.places import evenly
from fe2kind_cli.equation.roots import switches_in_y
from fe2kind_cli.equation.system import FORCING, Term
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.images import image
from fe2kind_cli.quadrature.panels import ORDER, panel_of
from fe2kind_cli.quadrature.rows import integrate_rows
from fe2kind_cli.solvers.nystrom.bounds.elements import Elements
from fe2kind_cli.solvers.nystrom.bounds.farfield import MOST_DOUBLINGS

_BETWEEN = 3  # points in each panel, none of them a node
_PANEL_SOURCES = [2, 7, 13]  # the nodes of each panel that the kernel's terms are followed from
_GRID_SOURCES = 48  # and as many of a grid
_PEAKS_IN_A_PANEL = 3  # that are looked at, of each switch
_AT_AN_EDGE = 1e-6  # of a panel: there u may jump, and either side's value is right
_NOISE_MARGIN = 10.0  # times the rounding of φ + λKu: a smaller residual is put down to it
_CANCELLED = 1e-7  # far out, a sum that is this small beside its terms is the error of the solution in the core
ESCAPE_DOUBLINGS = 66  # 1e20 radii; formulas seldom hold further out in y
STAYS_LARGE = 0.1  # of the largest value: a solution that ends this high is taken to go on so


class Audit:
    """The residual at points of one state on a line, each with its label.

    places, nodes: (m,), the points inside the panels, and the first node of each one's panel.
    misses: (m, modes), |φ + λKu - u| there, past what rounding explains.
    squares: the squared L2 norms of the first mode's residual and of the mode, over the core.
    far_places, far_values: the peaks that lie past the ends, and |φ + λKu| there.
    """

    def __init__(self, elements: Elements, discrete: Discrete, state: int) -> None:
        operator, panels = elements.operator, elements.lines[state]
        peak_labels, peaks = _peaks(elements, np.abs(discrete.values[:, 0]), state)
        is_inside = (peaks > panels.edges[0]) & (peaks < panels.edges[-1])
        self.far_places = peaks[~is_inside]
        self.far_values = self._far_values(elements, discrete, state, peak_labels[~is_inside], self.far_places)

        between, weights = composite_gauss(panels.edges, _BETWEEN)
        everywhere = operator.points(state, between[None])
        labels = np.concatenate([everywhere[0], peak_labels[is_inside]])
        self.places = np.concatenate([everywhere[1][0], peaks[is_inside]])
        self.nodes = operator.starts[state] + ORDER * (labels * panels.count + panel_of(panels.edges, self.places))

        polynomial, gaps, noise = self._gaps(elements, discrete, state, labels)
        misses = np.maximum(0, gaps - _NOISE_MARGIN * noise)
        self.misses = np.nan_to_num(misses, posinf=0) * (discrete.factors[: gaps.shape[1]] != 0)
        weights = np.resize(weights * (elements.fars[state].distance(between) <= 1), len(everywhere[0]))
        self.squares = [weights @ np.abs(part[: len(weights), 0]) ** 2 for part in (gaps, polynomial)]

    def _gaps(self, elements: Elements, discrete: Discrete, state: int, labels: Ints) -> tuple[Floats, Floats, Floats]:
        """At the places, each (m, modes): the polynomial, how far the equation is from it, and the noise in that."""
        operator, equation = elements.operator, elements.operator.equation
        pieces, factors = operator.pieces(discrete.values[:, : equation.modes]), discrete.factors[: equation.modes]
        at = state, labels, self.places[None]
        integrals = image(operator.system, pieces, *at, operator.work)
        polynomial = pieces[state].polynomial(labels, self.places)
        gaps = np.abs(equation.right_hand_side(operator.system.joined(*at), factors, integrals.values) - polynomial)
        return polynomial, gaps, np.abs(factors) * integrals.noise

    def _far_values(self, elements: Elements, discrete: Discrete, state: int, labels: Ints, x: Floats) -> Floats:
        """|φ + λKu| where a term peaks. The nodes' own rule would take a narrow kernel's peak there for all of it."""
        operator, at = elements.operator, (state, labels, x[None])
        rough = far_size(elements, discrete, state, x)
        if not rough.any():
            return rough
        try:
            integrals = image(operator.system, operator.pieces(discrete.values[:, :1]), *at, operator.work).values[:, 0]
        except InputError:  # the formula need not hold so far out
            return rough
        exact = operator.equation.right_hand_side(operator.system.joined(*at), discrete.factors[0], integrals)
        return np.asarray(np.minimum(np.abs(np.nan_to_num(exact)), rough))

    def defects(self, size: int) -> Floats:
        """(n, modes): the largest miss in the panel around each node."""
        found = np.zeros((size // ORDER + 1, self.misses.shape[1]))
        first = self.nodes.min() % ORDER  # the states before this one need not fill whole panels
        np.maximum.at(found, self.nodes // ORDER, self.misses)
        return np.roll(np.repeat(found, ORDER, axis=0), first, axis=0)[:size]


def _sources(elements: Elements, term: Term, sizes: Floats) -> tuple[Floats, Floats]:
    """Points of a term's source, and the mass at each in each block, block by block."""
    if term.source == FORCING:
        return np.zeros((1, 1)), np.full(len(term.rows), np.inf)
    space = elements.operator.spaces[term.source]
    chosen = np.arange(space.size)
    chosen = chosen.reshape(-1, ORDER)[:, _PANEL_SOURCES].ravel() if space.panels else evenly(chosen, _GRID_SOURCES)
    masses = elements.operator.by_label(term.source, sizes)[term.columns][:, chosen] * space.weights[chosen]
    return space.nodes[:, chosen], masses.ravel()


def _heaviest(zeros: list[tuple[Ints, Floats]], masses: Floats, edges: Floats, labels: Ints) -> tuple[Ints, Floats]:
    """Thin out the places at which a term may peak: in each third of a panel, keep that of the heaviest source.

    zeros: for each switch, some sources and the zero in x that each has. A term with a bounded support peaks between
        two zeros, so their midpoints count too.
    masses, labels: by source. Gives the sources that are kept, and their places.
    """
    if len(zeros) > 1:
        sources, places = (np.concatenate(column) for column in zip(*zeros, strict=True))
        order = np.lexsort((places, sources))
        sources, places = sources[order], places[order]
        same = sources[1:] == sources[:-1]
        zeros = [*zeros, (sources[1:][same], ((places[1:] + places[:-1]) / 2)[same])]
    chosen = [(np.empty(0, int), np.empty(0))]
    for sources, places in zeros:
        order = np.argsort(-masses[sources], kind="stable")
        position = np.interp(places[order], edges, np.arange(len(edges)))
        inside = np.abs(position - np.round(position)) > _AT_AN_EDGE
        bins = np.floor(_PEAKS_IN_A_PANEL * (position + len(edges) * labels[sources[order]]))
        first = order[inside][np.unique(bins[inside], return_index=True)[1]]
        chosen.append((sources[first], places[first]))
    sources, places = (np.concatenate(column) for column in zip(*chosen, strict=True))
    return sources, places


def _peaks(elements: Elements, sizes: Floats, state: int) -> tuple[Ints, Floats]:
    """The labels and the places at which the terms into a state may peak, however far out. sizes: |u|, (n,)."""
    edges = elements.fars[state].extended(elements.lines[state], [MOST_DOUBLINGS] * 2).edges
    labels, places = [np.empty(0, int)], [np.empty(0)]
    for term in elements.operator.system.into[state]:
        y, masses = _sources(elements, term, sizes)
        rows, at = np.repeat(term.rows, y.shape[1]), term.everywhere(y)
        zeros = [switch.roots(at, edges, elements.operator.work) for switch in switches_in_y(term.turned)]
        sources, peaks = _heaviest(zeros, masses, edges, rows)
        labels.append(rows[sources])
        places.append(peaks)
    return np.concatenate(labels), np.concatenate(places)


def far_size(elements: Elements, discrete: Discrete, state: int, x: Floats) -> Floats:
    """|φ + λKu| summed over the labels, at points (m,) far from the nodes, whose own rules then serve.

    It is 0 where the kernel is undefined, since a formula need not hold so far out.
    """
    operator = elements.operator
    masses = discrete.factors[0] * operator.weights * discrete.values[:, 0]
    sums, sizes = np.zeros((2, operator.system.unknowns[state].count, len(x)), complex)
    for term in operator.system.into[state] if len(x) else ():
        y, own, overflow = np.zeros((1, 1)), np.ones((len(term.rows), 1)), 1e300
        if term.source != FORCING:
            y, overflow = operator.spaces[term.source].nodes, 0
            own = operator.by_label(term.source, masses)[term.columns]
        kernel = term.kernel.program.stacked(term.everywhere(x[None])[:, :, None], y[:, None, :])[0]
        kernel = np.nan_to_num(kernel, posinf=overflow, neginf=-overflow).reshape(len(own), len(x), -1)
        operator.work.operations(kernel.size * (term.kernel.program.cost + 5))
        np.add.at(sums, term.rows, (kernel @ own[:, :, None])[..., 0])
        np.add.at(sizes, term.rows, (np.abs(kernel) @ np.abs(own[:, :, None]))[..., 0])
    return np.asarray(np.nan_to_num(np.maximum(0, np.abs(sums) - _CANCELLED * sizes.real)).sum(axis=0))


def _guess_past_the_end(elements: Elements, state: int, side: int, sizes: Floats) -> tuple[Floats, Floats]:
    """Edges of wide panels past one end, and |u| on them (labels, panels): the forcing, and any level that u keeps."""
    operator, far, panels = elements.operator, elements.fars[state], elements.lines[state]
    edges = np.sort(far.place(side, np.arange(float(far.count(panels, side)), ESCAPE_DOUBLINGS, 2)))
    peaks = elements.on_panels(state, sizes).max(axis=2)
    last = peaks[:, elements.outermost[2 * state + side]].max(axis=1, keepdims=True)
    forcing = operator.equation.forcing_at(operator.system.joined(state, *operator.points(state, edges[None])))
    forcing = np.nan_to_num(np.abs(forcing), posinf=1e300).reshape(len(peaks), -1)
    return edges, np.minimum(forcing[:, 1:], forcing[:, :-1]) + np.where(last > STAYS_LARGE * peaks.max(), last, 0)


def escapes(elements: Elements, discrete: Discrete) -> dict[int, Floats]:
    """For each open end, the part (n,) of λKu in the cores that a rare far jump in y takes from past that end."""
    operator, found = elements.operator, {}
    for end in elements.outermost:
        edges, guess = _guess_past_the_end(elements, end // 2, end % 2, np.abs(discrete.values[:, 0]))
        if not guess.any():
            continue
        taken = np.zeros(operator.size)
        for term in operator.system.out_of[end // 2]:
            target = operator.spaces[term.target]
            stride = ORDER if target.panels else 1  # one row stands for a panel
            x = term.everywhere(target.nodes[:, stride // 2 :: stride])
            try:
                integrals = integrate_rows(term.kernel, x, edges, work=operator.work).moments[:, :, 0]
            except InputError:  # the formula need not hold so far out
                continue
            sums = np.abs(integrals).reshape(len(term.rows), -1, len(edges) - 1) @ guess[term.columns, :, None]
            np.add.at(operator.by_label(term.target, taken), term.rows, np.repeat(sums[..., 0], stride, axis=1))
        found[end] = abs(discrete.factors[0]) * taken * elements.core
    return found
