"""Look where the nodes do not: between them, where each term of the kernel lands, and far past the ends.

Rows are integrated exactly in y but only sampled in x, so a narrow bump can lie between all the nodes. It shows as a
residual at the zeros in x of the kernel's switches, however light or far its term is.
"""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Ints
from fe2kind_cli.equation.domains.points import composite_gauss
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.roots import switches_in_y
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.collocation import PanelOperator
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.quadrature.panels import ORDER, Panels, interpolate, panel_of
from fe2kind_cli.quadrature.rows import integrate_rows
from fe2kind_cli.solvers.nystrom.line.bounds import by_panel, noise_at
from fe2kind_cli.solvers.nystrom.line.farfield import MOST_SHELLS, FarField

BETWEEN = 3  # points in each panel, none of them a node
SOURCES = [2, 7, 13]  # the nodes of each panel that the kernel's terms are followed from
_CELLS = 3  # in each panel: one destination of each switch is looked at in each
_AT_AN_EDGE = 1e-6  # of a panel: there u may jump, and either side's value is right
NOISE_MARGIN = 10.0
CANCELLED = 1e-7  # far out, a sum that is this small beside its terms is the error of the solution in the core
_ESCAPE_SHELLS = 66  # 1e20 radii; formulas seldom hold further out in y
_STAYS_LARGE = 0.1  # of the largest value: a solution that ends this high is taken to go on so


class Audit(NamedTuple):
    places: Floats  # inside the panels
    misses: Floats  # (places, modes): |φ + λKu - u| there, past what rounding explains
    residual: float  # of the first mode, in L2 over the core
    far_places: Floats  # destinations past the ends
    far_values: Floats  # |φ + λKu| there
    escapes: Floats  # (2, n): see Residual

    def defects(self, edges: Floats, mode: int) -> Floats:
        found = np.zeros(len(edges) - 1)
        np.maximum.at(found, panel_of(edges, self.places), self.misses[:, mode])
        return found


def outflow(equation: Equation, discrete: Discrete, x: Floats) -> Floats:
    """|φ + λKu| by the nodes' own rule, which serves far from them. 0 where it is undefined."""
    operator = discrete.operator
    masses = discrete.factors[0] * operator.weights * discrete.values[:, 0]
    kernel = np.nan_to_num(equation.kernel.program.stacked([x[:, None]], [operator.nodes])[0], posinf=0, neginf=0)
    forcing = np.nan_to_num(equation.forcing_at(x[None]), nan=0, posinf=1e300, neginf=-1e300)
    operator.work.operations(kernel.size * (equation.kernel.program.cost + 5))
    terms = np.abs(forcing) + np.abs(kernel) @ np.abs(masses)
    return np.asarray(np.nan_to_num(np.maximum(0, np.abs(forcing + kernel @ masses) - CANCELLED * terms)))


def heaviest_destinations(
    zeros: list[tuple[Ints, Floats]], masses: Floats, search: Floats, labels: Ints
) -> tuple[Ints, Floats]:
    """From each switch's sources and zeros: those, and the midpoints between them, of the heaviest source in each cell.

    `masses` and `labels` go by the sources. Each label has cells of its own.
    """
    if len(zeros) > 1:  # a term with a bounded support lies between two zeros
        sources, places = (np.concatenate(column) for column in zip(*zeros, strict=True))
        order = np.lexsort((places, sources))
        sources, places = sources[order], places[order]
        same = sources[1:] == sources[:-1]
        zeros = [*zeros, (sources[1:][same], ((places[1:] + places[:-1]) / 2)[same])]
    chosen = [(np.empty(0, int), np.empty(0))]
    for sources, places in zeros:
        order = np.argsort(-masses[sources], kind="stable")
        position = np.interp(places[order], search, np.arange(len(search)))
        inside = np.abs(position - np.round(position)) > _AT_AN_EDGE
        cells = np.floor(_CELLS * (position + len(search) * labels[sources[order]]))
        first = order[inside][np.unique(cells[inside], return_index=True)[1]]
        chosen.append((sources[first], places[first]))
    sources, places = (np.concatenate(column) for column in zip(*chosen, strict=True))
    return sources, places


def _destinations(equation: Equation, operator: PanelOperator, sizes: Floats, far: FarField) -> Floats:
    """Zeros in x of the switches."""
    panels = operator.panels
    y, masses = panels.nodes[:, SOURCES].ravel(), by_panel(operator.weights * sizes)[:, SOURCES].ravel()
    search = far.extended(panels, [MOST_SHELLS] * 2).edges
    zeros = [switch.roots(y, search, operator.work) for switch in switches_in_y(equation.kernel.transposed)]
    if equation.forcing is not None:
        zeros += [switch.roots(y[:1], search) for switch in switches_in_y(equation.forcing.transposed)]
    return np.unique(heaviest_destinations(zeros, masses, search, np.zeros(len(y), int))[1])


def escape_edges(far: FarField, panels: Panels, side: int) -> Floats:
    """Of wide panels past the last shell."""
    return np.sort(far.place(side, np.arange(far.count(panels, side) + 1.0, _ESCAPE_SHELLS, 2)))


def guess_past_the_end(forcing: Floats, last: Floats, top: float) -> Floats:
    """|u| on those panels, from the forcing at their edges, and from u in the last shell beside its largest value."""
    sizes = np.nan_to_num(np.abs(forcing), posinf=1e300)
    return np.asarray(
        np.minimum(sizes[..., 1:], sizes[..., :-1]) + np.where(last > _STAYS_LARGE * top, last, 0)[..., None]
    )


def _escapes(equation: Equation, discrete: Discrete, operator: PanelOperator, far: FarField) -> Floats:
    """The part of λKu in the core that a far jump in y takes from past the last shell, where u is guessed."""
    panels, sizes = operator.panels, np.abs(discrete.values[:, 0])
    core = np.flatnonzero(far.distance(panels.middles) <= 1)
    escapes = np.zeros((2, panels.count))
    for side in far.sides:
        edges, last = escape_edges(far, panels, side), by_panel(sizes)[far.last_shell(panels, side)].max()
        guess = guess_past_the_end(equation.forcing_at(edges[None]), last, sizes.max())
        if not guess.any():
            continue
        try:
            rows = integrate_rows(equation.kernel, panels.middles[core], edges, work=operator.work)
        except InputError:  # the formula need not hold so far out
            continue
        escapes[side, core] = abs(discrete.factors[0]) * np.abs(rows.moments[:, :, 0]) @ guess
    return np.repeat(escapes, ORDER, axis=1)


def audit(equation: Equation, discrete: Discrete, far: FarField) -> Audit:
    operator, modes = discrete.operator, equation.modes
    assert isinstance(operator, PanelOperator)
    edges, values = operator.panels.edges, discrete.values[:, :modes]
    destinations = _destinations(equation, operator, np.abs(values[:, 0]), far)
    is_inside = (destinations > edges[0]) & (destinations < edges[-1])
    between, weights = composite_gauss(edges, BETWEEN)
    x = np.concatenate([between, destinations[is_inside]])
    rows = integrate_rows(equation.kernel, x, edges, work=operator.work)
    matrix = operator.panels.on_nodes(rows.moments)
    polynomial = interpolate(edges, operator.panels.coefficients(values), x)
    gaps = np.abs(equation.forcing_at(x[None])[:, None] + discrete.factors[:modes] * (matrix @ values) - polynomial)
    noise = noise_at(equation, x, rows, matrix, np.abs(matrix), values, discrete.factors[:modes]).size
    misses = np.nan_to_num(np.maximum(0, gaps - NOISE_MARGIN * noise), posinf=0) * (discrete.factors[:modes] != 0)
    weights = weights * (far.distance(between) <= 1)
    squares = [weights @ np.abs(part[: len(between), 0]) ** 2 for part in (gaps, polynomial)]
    far_places = destinations[~is_inside]
    return Audit(
        places=x,
        misses=misses,
        residual=float(np.sqrt(squares[0] / (squares[1] + TINY))),
        far_places=far_places,
        far_values=outflow(equation, discrete, far_places),
        escapes=_escapes(equation, discrete, operator, far),
    )
