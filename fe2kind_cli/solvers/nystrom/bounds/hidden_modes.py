"""Guard against a first eigenfunction that is not the first.

Where u came out tiny no defect shows, so nothing there is refined. Yet a well or a class there might have the larger
eigenvalue, or share it. G would then be huge on a function that lives there. So G is tried on a few such functions, and
each result must itself be roughly resolved.
"""

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Mask
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.solvers.nystrom.bounds.elements import Elements
from fe2kind_cli.solvers.nystrom.bounds.parts import ErrorParts
from fe2kind_cli.solvers.nystrom.bounds.pointwise import Mode
from fe2kind_cli.solvers.nystrom.bounds.residual import residuals_of
from fe2kind_cli.solvers.nystrom.green import green_for_any_source

_TRUSTED = 0.05  # G must be known this well, or the bound that it gives means nothing


def _trial_functions(elements: Elements, core: Mask, tops: Floats) -> Floats:
    """(n, trials): a bump in each well, or else one slope that has no symmetry between states, labels or sides."""
    operator, wells = elements.operator, elements.operator.equation.wells
    if len(wells) > 1:
        return np.transpose([np.exp(-0.5 * ((operator.nodes[0] - well.centre) / well.width) ** 2) for well in wells])
    shapes = {}
    for state, panels in elements.lines.items():
        far = elements.fars[state]
        t = (panels.nodes.ravel() - far.centre) / far.radius
        shapes[state] = (2 + t) * (np.maximum(0, 1 - t**2) ** 4 if far.sides else 1)
    counts = [unknown.count for unknown in operator.system.unknowns]
    sizes = np.repeat([space.size for space in operator.spaces], counts)
    levels = np.repeat(tops, counts) * np.linspace(1, 2, len(sizes))
    return np.asarray(core * elements.at_nodes(shapes, 1.0) * np.repeat(levels, sizes))[:, None]


def hidden_mode_errors(discrete: Discrete, first: Mode, core: Mask, tops: Floats) -> list[ErrorParts]:
    """The relative error of G on each trial function on which it cannot be trusted. tops: each state's scale."""
    elements, operator = first.residual.elements, first.residual.elements.operator
    equation = operator.equation
    if equation.forcing is not None or equation.modes > 1 or not traits(equation).positive_kernel:
        return []
    if not (equation.is_system or equation.domain.bounded or len(equation.wells) > 1):
        return []  # the search for wells has been all along the line, and has found no second one
    trials, green = _trial_functions(elements, core, tops), green_for_any_source(discrete, first.green, core)
    responses = green.forward(trials).real
    all_defects = operator.polynomial_errors(responses - trials) * core[:, None]
    residuals = residuals_of(elements, responses, np.full(trials.shape[1], discrete.factors[0]))
    found = []
    for response, defects, residual in zip(responses.T, all_defects.T, residuals, strict=True):
        sources = np.column_stack([abs(discrete.factors[0]) * (operator.magnitudes @ defects), residual.noise.size])
        # With the response's signs they meet the hidden mode, which G removes from a source that has u's own shape.
        errors = np.abs(green.forward(np.hstack([sources, np.sign(response)[:, None] * sources])))
        errors = (errors.T / first.scale)[:, core].max(axis=1) / (np.abs(response / first.scale)[core].max() + TINY)
        of_panels, floor = errors.reshape(2, 2).max(axis=0)
        if not of_panels + floor < _TRUSTED:
            shares = elements.reduce(defects / first.scale)
            by_element = of_panels * shares / (shares.sum() + TINY)
            found.append(ErrorParts(by_element[None], np.zeros((1, elements.ends)), np.array([floor]), np.zeros(1)))
    return found
