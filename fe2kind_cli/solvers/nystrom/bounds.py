"""Solve the equation on given panels, and bound the error panel by panel.

A panel's polynomial misses u by about the tail of its Legendre series. The bound sends that defect, with the
quadrature's errors and rounding, through |K| and the absolute value of the inverse operator.
"""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.traits import traits
from fe2kind_cli.errors import InputError
from fe2kind_cli.quadrature.panels import ORDER, Panels, tails
from fe2kind_cli.quadrature.rows import integrate_rows
from fe2kind_cli.solvers.nystrom.spectrum import clusters, eigenpairs

_EPSILON = 2e-15  # the relative rounding error of one row of the matrix
_CLOSEST = 1e4
_SAFETY = 2.0


class Attempt(NamedTuple):
    values: Floats  # (nodes, modes), with an eigenproblem's spare modes
    eigenvalues: Floats | None
    response: Floats  # (modes, nodes, panels): the error at each node from a unit defect on each panel
    defects: Floats  # (panels, modes)
    floor: Floats  # (nodes, modes): the error that no refinement removes
    amplification: float = 1.0  # the norm of (I - λK)⁻¹


def attempt(equation: Equation, panels: Panels, core: Mask) -> Attempt:
    """`core` marks the nodes over which an eigenfunction is held at its scale."""
    rows = integrate_rows(equation.kernel, panels.nodes.ravel(), panels.edges)
    blocks = (rows.moments.transpose(1, 0, 2) @ panels.transforms).transpose(1, 0, 2)
    matrix = blocks.reshape(len(blocks), -1)
    reach = np.abs(blocks).sum(axis=2)
    if equation.forcing is None:
        return _eigenproblem(equation, panels, matrix, reach, rows.errors, core)
    forcing = equation.forcing(panels.nodes.reshape(1, -1))
    if not np.isfinite(forcing).all():
        place = panels.nodes.ravel()[~np.isfinite(forcing)][0]
        raise InputError(f"the forcing is NaN or infinite at x = {place:.6g}. Narrow the domain, or use where(...).")
    system = np.eye(len(matrix)) - equation.lam * matrix
    inverse = _inverse(system)
    values = inverse @ forcing
    values = (values + inverse @ (forcing - system @ values))[:, None]
    noise = abs(equation.lam) * _noise(panels, matrix, rows.errors, values) + _EPSILON * np.abs(forcing)[:, None]
    gain = np.abs(inverse)
    response = gain @ (abs(equation.lam) * reach)
    return Attempt(values, None, response[None], _defects(panels, values), gain @ noise, float(gain.sum(axis=1).max()))


def _inverse(system: Floats) -> Floats:
    try:
        return np.linalg.inv(system)
    except np.linalg.LinAlgError:  # singular to the last bit: the bound will say so
        return np.linalg.inv(system + 1e-15 * np.abs(system).max() * np.eye(len(system)))


def _defects(panels: Panels, values: Floats) -> Floats:
    return _SAFETY * tails(panels.coefficients(values))


def _noise(panels: Panels, matrix: Floats, quadrature_errors: Floats, values: Floats) -> Floats:
    """What the quadrature's errors and rounding, of the values and of the nodes' places, add to Ku."""
    by_panel = values.reshape(panels.count, ORDER, -1)
    slopes = np.ptp(by_panel, axis=1) / panels.widths[:, None]
    placing = np.abs(panels.nodes.reshape(-1, 1)) * np.repeat(slopes, ORDER, axis=0) / 10
    rounding = _EPSILON * (np.abs(matrix) @ (np.abs(values) + placing))
    return np.asarray(quadrature_errors @ np.abs(by_panel).max(axis=1) + rounding)


def _eigenproblem(
    equation: Equation, panels: Panels, matrix: Floats, reach: Floats, errors: Floats, core: Mask
) -> Attempt:
    """Errors are those of μ·u, in units of the largest eigenvalue: a mode matters as much as its eigenvalue."""
    weights, modes, symmetric = panels.weights.ravel(), equation.modes, traits(equation).symmetric
    eigenvalues, vectors = eigenpairs(matrix, weights, modes, symmetric)
    scale = abs(eigenvalues[0]) or 1.0
    wanted = vectors[:, :modes]
    noise = _noise(panels, matrix, errors, wanted.real) + _EPSILON * scale * np.abs(wanted)
    response, floor = np.empty((modes, *reach.shape)), np.empty(wanted.shape)
    groups = clusters(eigenvalues)
    for group in groups:
        others = np.delete(eigenvalues, group)
        for mode in range(group.start, min(group.stop, modes)):
            size = abs(eigenvalues[mode]) / scale
            if symmetric or group.stop - group.start > 1 or size < 1e-10 or eigenvalues[mode].imag:
                gap = np.abs(others - eigenvalues[mode]).min(initial=scale)
                # Modes of nearly equal eigenvalues mix, which is warned of and not counted in full as error.
                gain = np.clip(size / gap, 1 / scale, _CLOSEST / scale)
                response[mode], floor[:, mode] = gain * reach, gain * noise[:, mode]
            else:
                vector, gains = _polished(matrix, weights * core, eigenvalues[mode].real, wanted[:, mode].real, scale)
                wanted[:, mode] = vector
                defect = np.abs(matrix @ vector - eigenvalues[mode].real * vector)
                response[mode], floor[:, mode] = gains @ reach, gains @ (noise[:, mode] + defect)
    # A mode at the level of rounding is all noise, and no refinement resolves it.
    relevance = np.minimum(1, 100 * np.abs(eigenvalues[:modes]) / scale)
    defects = relevance * (_defects(panels, wanted.real) + _defects(panels, wanted.imag))
    return Attempt(vectors.real, eigenvalues, response, defects, floor)


def _polished(matrix: Floats, weights: Floats, value: float, vector: Floats, scale: float) -> tuple[Floats, Floats]:
    """A simple eigenvector of a non-symmetric matrix after a Newton step, and how a defect in Ku moves the pair.

    The step gives the vector's small entries the relative accuracy that an eigensolver leaves to the large ones.
    """
    size = len(matrix)
    system = np.zeros((size + 1, size + 1))
    system[:size, :size] = (value * np.eye(size) - matrix) / scale
    system[:size, size], system[size, :size] = vector, weights * vector
    inverse = _inverse(system)[:, :size] / scale
    step = inverse[:size] @ (matrix @ vector - value * vector)
    vector = vector + step if np.abs(step).max() < 1e-6 * np.abs(vector).max() else vector
    return vector, abs(value) / scale * np.abs(inverse[:size]) + np.outer(np.abs(vector), np.abs(inverse[size]))
