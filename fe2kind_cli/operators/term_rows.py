"""The rows of a system's terms, at any points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.system import System, Term
from fe2kind_cli.operators.costs import TooLargeError, pair_cost
from fe2kind_cli.operators.pieces import blocks_at
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.operators.subtraction import subtraction_for
from fe2kind_cli.quadrature.panels import ORDER
from fe2kind_cli.quadrature.rows import RowIntegrals, integrate_rows
from fe2kind_cli.work import Work


class Rows(NamedTuple):
    """Weights (m, labels · nodes) on the values of one source, and what each value adds to the sum's uncertainty."""

    weights: Floats
    noise: Floats | None  # None where the rows are sampled, and so have none of their own


def sampled_rows(system: System, term: Term, x: Floats, source: Space, work: Work) -> Floats:
    """Over a rule: the kernel times the weights, with a kink or a pole at y = x subtracted."""
    is_plain = term.target < 0 or len(x) > term.widths[0] + len(term.constants)
    subtraction = None if is_plain else subtraction_for(system, term, (source.nodes, source.weights))
    work.operations(x.shape[1] * (source.size if subtraction is None else subtraction.samples) * pair_cost(term.kernel))
    if work.left < 0 and source.grid is not None:
        raise TooLargeError
    if subtraction is not None:
        return subtraction.rows(x)
    return np.asarray(term.kernel.matrix(x, source.nodes) * source.weights)


def noise_on_nodes(integrals: RowIntegrals) -> Floats:
    """The mean of a panel's values stands for half of their largest."""
    return np.repeat(np.sum(integrals[1:], axis=0) / (ORDER / 2), ORDER, axis=1)


def rows_of(
    system: System,
    terms: Sequence[Term],
    source: tuple[int, Space],
    labels: Ints,
    x: Floats,
    work: Work,
    inputs: Floats | None = None,
) -> Rows:
    """The sum of some terms from one state, on a space of its, at points of their target.

    inputs: (k, m), further values that the kernels take after their constants. The source's label then comes last.
    """
    state, space = source
    shape = len(labels), system.unknowns[state].count, space.size
    weights = np.zeros(shape, np.result_type(float, *(term.kernel.dtype for term in terms)))
    noise = None if space.panels is None else np.zeros(shape)
    for term in terms:
        points, blocks = blocks_at(term, labels)
        at, columns = term.at(x[:, points], blocks), term.columns[blocks]
        if inputs is not None:
            at = np.vstack([at, inputs[:, points], columns])
        if not len(points):
            continue
        if space.panels is None or noise is None:
            weights[points, columns] += sampled_rows(system, term, at, space, work)
        else:
            integrals = integrate_rows(term.kernel, at, space.panels.edges, work=work)
            weights[points, columns] += space.panels.on_nodes(integrals.moments)
            noise[points, columns] += noise_on_nodes(integrals)
    return Rows(weights.reshape(len(labels), -1), None if noise is None else noise.reshape(len(labels), -1))
