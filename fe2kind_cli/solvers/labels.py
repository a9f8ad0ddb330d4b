"""Each label's share and moments, from the particles that carry it."""

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.domains.states import Lattice, label_indices, label_name, labels_of
from fe2kind_cli.solvers.solution import Estimates

_FEWEST = 5  # particles of a label in every batch, for it to have moments


def by_label(
    domain: Lattice, points: Floats, batch: Ints, mass: float, relative_error: float, student: float
) -> dict[str, tuple[Estimates, Estimates]]:
    """The estimates and their standard errors, which come from the batches. `relative_error` is that of the mass."""
    labels, names, batches = label_indices(domain, points), labels_of(domain).T, int(batch.max()) + 1
    spread, found = student / np.sqrt(max(1, batches - 1)), {}
    for index, label in enumerate(names):
        x, its_batch = points[~domain.whole][:, labels == index], batch[labels == index]
        counts = np.bincount(its_batch, minlength=batches)
        shares = counts / np.bincount(batch)
        share = counts.sum() / len(batch)
        noise = max(spread * shares.std(), 1 / len(batch))  # a label that no particle has may still hold this much
        values, errors = Estimates(mass * share), Estimates(mass * float(np.hypot(noise, share * relative_error)))
        if counts.min() >= _FEWEST:
            mean = x.mean(axis=1)
            powers = [x, (x - mean[:, None]) ** 2]
            means = [np.array([np.bincount(its_batch, row) / counts for row in power]) for power in powers]
            values.mean, values.variance = (power.mean(axis=1).tolist() for power in powers)
            errors.mean, errors.variance = ((spread * one.std(axis=1)).tolist() for one in means)
        found[label_name(domain, label)] = values, errors
    return found
