"""The signs, bases and scales that make eigenfunctions the same at every resolution."""

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.operators.spectrum import clusters
from fe2kind_cli.solvers.nystrom.moments import Moments
from fe2kind_cli.solvers.verdict import Code, Finding

_PROBES = 256
_NOTICEABLE = 0.1  # of a function's largest value
_NO_MASS = 1e-6  # of ∫|u|: dividing by a smaller mass would magnify the errors a million times
CENTRE = 8  # widths around the landmarks: the part of an infinite domain that is shown if u does not decay


def _orientation(function: Function, equation: Equation, eigenvalues: Floats) -> Floats:
    """The rotation that fixes the modes' signs, and the basis of each repeated eigenvalue, from fixed probe points.

    Each mode is real and positive at the first probe where it reaches a tenth of its largest size. The later modes of a
    repeated eigenvalue vanish there. In one dimension the probes run from left to right.
    """
    probes = equation.core(3).scatter(_PROBES)
    samples = function.values(equation, np.sort(probes) if equation.dimension == 1 else probes)
    mixing = np.eye(len(eigenvalues), dtype=samples.dtype)
    for cluster in clusters(eigenvalues):
        for mode in range(cluster.start, cluster.stop):
            rest = slice(mode, cluster.stop)
            current = samples @ mixing[:, rest]
            sizes = np.linalg.norm(current, axis=1)
            probe = np.argmax(sizes >= _NOTICEABLE * sizes.max())
            turn, length = np.linalg.qr(current[probe, :, None].conj(), mode="complete")
            mixing[:, rest] = mixing[:, rest] @ turn * (np.sign(length[0, 0]) or 1)
    return mixing[:, : equation.modes]


def _norms(
    equation: Equation, nodes: Floats, weights: Floats, mass_rule: Floats | None, values: Floats
) -> tuple[Floats, list[Finding]]:
    """What to divide each mode by. `mass_rule` is None if the first has no finite mass."""
    if mass_rule is None:
        central, sizes = equation.core(CENTRE).contains(nodes), np.abs(values)
        stays_large = sizes[~central, 0].max(initial=0) > _NOTICEABLE * sizes[:, 0].max()
        if central.any() and (stays_large or equation.normalize == "mass"):
            sentence = "The eigenfunction has no finite mass, so it is scaled to a largest value of 1 near its centre."
            return sizes[central].max(axis=0), [Finding(Code.NO_FINITE_MASS, sentence)]
    lengths = np.sqrt(weights @ np.abs(values) ** 2)
    if equation.normalize == "l2" or mass_rule is None:
        return lengths, []
    masses = np.concatenate([mass_rule @ values[:, :1], weights @ values[:, 1:]])
    usable = np.abs(masses) > _NO_MASS * (weights @ np.abs(values))
    sentence = "An eigenfunction whose integral is zero cannot have unit mass, and has unit L2 norm instead."
    return np.where(usable, masses, lengths), [] if usable.all() else [Finding(Code.ZERO_MASS, sentence)]


def scaling(
    equation: Equation, discrete: Discrete, function: Function, moments: Moments
) -> tuple[Floats, list[Finding]]:
    """The matrix that turns an eigensolver's vectors into the modes that are reported.

    function: those vectors everywhere.
    """
    assert discrete.eigenvalues is not None
    mixing = _orientation(function, equation, discrete.eigenvalues)
    mass_rule = moments.rules[0] if moments.rules else None
    operator = discrete.operator
    norms, findings = _norms(equation, operator.nodes, operator.weights, mass_rule, discrete.values @ mixing)
    return mixing / norms, findings
