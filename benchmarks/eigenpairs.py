"""Five modes of exp(-|x - y|) on [-1, 1]: the time to bring every eigenvalue within 1e-7, beside OpenTURNS's P1."""

import time

import numpy as np
from scipy.optimize import brentq

from benchmarks.timing import best_time, print_row
from fe2kind_cli import solve
from fe2kind_cli.arrays import Floats

TARGET = 1e-7


def ours() -> Floats:
    """From the formula's text, with nothing cached."""
    return np.array(
        solve("exp(-abs(x - y))", [-1, 1], modes=5, solver={"name": "nystrom", "tolerance": TARGET}).eigenvalues
    )


def openturns(cells: int, solver: str) -> Floats:
    import openturns as ot

    ot.ResourceMap.SetAsString("KarhunenLoeveP1Algorithm-EigenvaluesSolver", solver)
    algorithm = ot.KarhunenLoeveP1Algorithm(
        ot.IntervalMesher([cells]).build(ot.Interval(-1, 1)), ot.AbsoluteExponential([1.0]), 0.0
    )
    algorithm.setNbModes(5)
    algorithm.run()
    return np.array(algorithm.getResult().getEigenvalues())[:5]


def main() -> None:
    omegas = np.array([brentq(lambda w, j=j: w + np.arctan(w) - j * np.pi / 2, 0, 20, xtol=1e-15) for j in range(1, 6)])
    exact, seconds = 2 / (1 + omegas**2), best_time(ours)
    print_row(["method", "nodes", "largest error", "seconds", "times ours"], header=True)
    print_row(["fe2kind `nystrom`", "adaptive", float(np.abs(ours() - exact).max()), seconds, 1])
    for solver in ("LAPACK", "SPECTRA"):
        for cells in (500, 1000, 1500, 2000, 2500, 3000):
            start = time.perf_counter()
            error = float(np.abs(openturns(cells, solver) - exact).max())
            taken = time.perf_counter() - start
            if cells == 1000 or error <= TARGET or taken > 60 or cells == 3000:
                print_row([f"OpenTURNS P1, {solver}", cells + 1, error, taken, f"{taken / seconds:.0f}"])
            if error <= TARGET or taken > 60:
                break
