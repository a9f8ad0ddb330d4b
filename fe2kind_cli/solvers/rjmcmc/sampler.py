"""Run the chain in blocks, and average the heads of its paths."""

import math
from dataclasses import replace

import numpy as np

from fe2kind_cli.advice import or_nystrom
from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.context import Context
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import SolveError
from fe2kind_cli.sampling.averages import Averager
from fe2kind_cli.sampling.forcing import forcing_source
from fe2kind_cli.solvers.clouds import averaged_solution, settling
from fe2kind_cli.solvers.jackknife import Watch, answered
from fe2kind_cli.solvers.rjmcmc.moves import choose_moves
from fe2kind_cli.solvers.rjmcmc.program import build_chain
from fe2kind_cli.solvers.rjmcmc.settings import RjmcmcSettings
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding, judge

LONGEST = 5000
_BLOCK = 8192
_FEWEST_BLOCKS = 64
_DIVERGES = "the series diverges, or nearly does. Lower 'lambda'"


class _Walker:
    def __init__(self, equation: Equation, settings: RjmcmcSettings, context: Context) -> None:
        self._rng, self._moves = context.rng, choose_moves(equation, settings, context.rng)
        with context.compiling():
            self.chain = build_chain(equation)
        self._path, self._links, self._length = np.zeros((LONGEST + 2, equation.dimension)), np.zeros(LONGEST + 2), 1
        start = forcing_source(equation).draw(1, context.rng)
        assert equation.forcing is not None
        self._path[0], self._links[0] = start[:, 0], equation.forcing.log(start)[0]
        odds = np.array([settings.birth, settings.death, 0.0 if self._moves.guide is None else 0.5])
        self._fixed = self.chain.constants, self._moves.table, odds, self._moves.walls(equation.domain)
        self.counts = np.zeros((3, 2), dtype=np.int64)

    def walk(self, count: int) -> tuple[Floats, Ints]:
        """The heads and the lengths of the next paths."""
        heads, lengths = np.empty((self._path.shape[1], count)), np.empty(count, dtype=np.int64)
        draws = self._moves.draws(count, self._rng)
        self._length = self.chain.advance(
            self._path, self._links, self._length, *self._fixed, draws, heads, lengths, self.counts
        )
        if self._length < 0:
            raise SolveError(f"the paths grew past {LONGEST:,} points: {_DIVERGES}{or_nystrom(len(heads))}")
        return heads, lengths


def solve(equation: Equation, settings: RjmcmcSettings, context: Context) -> Solution:
    """Sample paths with the weights of Neumann's series, whose heads then have the density u/∫u.

    Paths of length 1 have the weight φ, so their share is ∫φ/∫u, which gives the mass.
    """
    assert settings.burn_in is not None
    walker, paths, d = _Walker(equation, settings, context), settings.paths, equation.dimension
    block = _BLOCK if walker.chain.compiled else _BLOCK // 16
    for start in range(0, settings.burn_in, _BLOCK):
        walker.walk(min(_BLOCK, settings.burn_in - start))
    walker.counts[:] = 0
    if paths:
        fewest = most = min(paths, max(_FEWEST_BLOCKS, -(-paths // block)))
    else:
        fewest, most = _FEWEST_BLOCKS, (4000 // (1 + d // 4) if walker.chain.compiled else 4 * _FEWEST_BLOCKS)
    watch = Watch(equation, context.inquiry)
    averager, check_at = Averager(d, fewest if paths else 4 * fewest, context.rng, watch), fewest
    histogram, mean_lengths = np.zeros(LONGEST + 1), []
    for index in range(most):
        context.progress("paths", index / check_at)
        heads, lengths = walker.walk((index + 1) * paths // most - index * paths // most if paths else block)
        averager.add(heads, float(np.mean(lengths == 1)))
        histogram[: lengths.max() + 1] += np.bincount(lengths)
        mean_lengths.append((histogram.sum(), lengths.mean()))
        if index + 1 == check_at and not paths:
            average = averager.average(0)
            if average.reaches(settings.precision) and average.effective >= 25:
                break
            check_at = min(most, check_at * 3 // 2)

    average, source, mass, error = averager.average(0), forcing_source(equation), equation.stated_mass, 0.0
    power = 0  # how the mass goes with the share of single points
    if mass is None or settings.mass == "estimated":
        power = -1 if histogram[1] else 0
        singles = max(float(average.values[0]), 1 / histogram.sum())
        mass, error = source.mass / singles, math.hypot(average.errors[0] / singles, source.relative_error)
    solution = averaged_solution(equation, average, averager.pools(0), float(mass), error)
    trace = np.transpose(mean_lengths[:: -(-len(mean_lengths) // 256)])
    arrays = solution.arrays | {
        "trace_paths": trace[0],
        "trace_length": trace[1],
        "path_lengths": np.trim_zeros(histogram, "b"),
    }
    rates = walker.counts[:, 1] / np.maximum(walker.counts[:, 0], 1)
    details = {
        "paths": int(histogram.sum()),
        "acceptance": dict(zip(("birth", "death", "update"), rates.tolist(), strict=True)),
    }
    findings = []
    if histogram[1] == 0:
        sentence = (
            f"No path had length 1, so the mass is not measured. Raise 'paths'; if they keep growing, {_DIVERGES}"
        )
        findings.append(Finding(Code.MASS_NOT_MEASURED, sentence + or_nystrom(d)))
    target = None if paths else settings.precision * (1 if walker.chain.compiled else 4)
    solution = judge(replace(solution, arrays=arrays, details=details), findings + settling(average, target, "paths"))
    return answered(solution, watch, averager, 0, power=power, bias=0, target=target, setting="paths")
