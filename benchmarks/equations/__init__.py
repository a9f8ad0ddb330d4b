"""A seeded generator of equations whose answers are known in closed form."""

import numpy as np

from benchmarks.equations import chains, manufactured, nonlinear, prices, spectra
from benchmarks.equations.known import Family, Known

# Each family, and how many in every hundred equations are of it.
FAMILIES: list[tuple[Family, int]] = [
    (manufactured.rough_kernel, 12),
    (manufactured.rough_solution, 7),
    (manufactured.value_function, 5),
    (manufactured.product_on_a_box, 6),
    (chains.recursion, 11),
    (chains.rare_jump, 6),
    (chains.immigration, 6),
    (chains.heavy_tail, 7),
    (chains.changed_variable, 7),
    (chains.vector_recursion, 9),
    (chains.two_wells, 3),
    (spectra.covariance, 7),
    (spectra.drift, 4),
    (spectra.gaussian_product, 6),
    (prices.weighted_recursion, 4),
]
NONLINEAR: list[tuple[Family, int]] = [
    (nonlinear.hammerstein, 20),
    (nonlinear.outside_the_integral, 18),
    (nonlinear.urysohn, 12),
    (nonlinear.moving_kink, 14),
    (nonlinear.whole_line, 14),
    (nonlinear.volterra, 6),
    (nonlinear.system, 6),
    (nonlinear.other_domains, 10),
]


def equation(number: int, seed: int = 0, families: list[tuple[Family, int]] = FAMILIES) -> tuple[str, Known]:
    """The family's name and the equation. It depends on the number and the seed alone."""
    deck = np.random.default_rng(0).permutation(
        [index for index, (_, share) in enumerate(families) for _ in range(share)]
    )
    family = families[deck[number % len(deck)]][0]
    return family.__name__.replace("_", " "), family(np.random.default_rng([seed, number]))
