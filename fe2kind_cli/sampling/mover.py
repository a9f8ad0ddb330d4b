"""Move points by a law, many steps at a time, adding up expressions on the way: in generated code, or in NumPy."""

from itertools import pairwise

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.compiler.cache import load
from fe2kind_cli.compiler.noise import LANES, OPTIONS, STATE_SIZE, noise_source
from fe2kind_cli.compiler.pieces import Output, Pieces
from fe2kind_cli.compiler.source import compilable, indent, prelude
from fe2kind_cli.compiler.special import definitions_for
from fe2kind_cli.formula.graph import Expr, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.sampling.laws import Law
from fe2kind_cli.sampling.variates import Noise
from fe2kind_cli.summation.threads import thread_pool

_LONGEST = 1500  # distinct statements: more would take longer to compile than NumPy takes to run them
_WORTH_THREADS = 60_000  # coordinates × steps in one call: about twice what waking a thread costs
_CHUNK = 1 << 14  # points in one NumPy call

# `state` has, for each axis, the row that holds its new value and the row that reads it, or -1.
_DRIVER = """
@njit("void(f8[:, ::1], f8[:, ::1], b1, i8, i8, i8, i8, f8[::1], u8[::1], i8[:, ::1], i8[::1], i8[:, ::1], f8[::1], "
      "i8[:, ::1], i8[:, ::1], f8[::1])", {options}, nogil=True, cache=CACHE)
def advance(points, sums, by_point, first, last, steps, seed, w, s, state, summed, noises, shapes, calls, copies, p):
    for block in range(first, last):
        start = block * {lanes}
        count = min({lanes}, points.shape[1] - start)
        for axis in range(len(state)):
            row, given = w[state[axis, 0] * {lanes} :], points[axis, start:]
            for i in range(count):
                row[i] = given[i]
        for index in range(len(summed)):
            row = w[summed[index] * {lanes} :]
            for i in range({lanes}):
                row[i] = 0.0
        seed_block(s, seed, block)
        for _ in range(steps):
            for axis in range(len(state)):
                if state[axis, 1] >= 0:
                    copy_row(w, state[axis, 0], state[axis, 1])
            for index in range(len(noises)):
                kind, row = noises[index, 0], w[noises[index, 1] * {lanes} :]
                {fills}
            run_pieces(w, calls, copies, p)
        for axis in range(len(state)):
            row, given = w[state[axis, 0] * {lanes} :], points[axis, start:]
            for i in range(count):
                given[i] = row[i]
        for index in range(len(summed)):
            row = w[summed[index] * {lanes} :]
            for i in range(count):
                sums[index, start + i if by_point else block] += row[i]
"""


def given(law: Law, index: int) -> Expr:
    """A number that is passed with each call. It stands in the graph as a further coordinate of y."""
    return variable("y", len(law.variates) + index)


def _numpy_noise(noise: Noise, count: int, rng: np.random.Generator) -> Floats:
    if noise.kind == "gamma":
        return rng.standard_gamma(noise.shape, count)
    return np.asarray(getattr(rng, noise.kind)(size=count))


class _Generated:
    """The source, and the tables that tell it which row is what."""

    def __init__(self, law: Law, by_axis: list[list[Expr]], overall: list[Expr]) -> None:
        values = [Output(variate.value, False) for variate in law.variates]
        sums = [[Output(node, True) for node in group] for group in (*by_axis, overall)]
        self.pieces = Pieces([*([value, *group] for value, group in zip(values, sums, strict=False)), sums[-1]])
        rows, d = dict(self.pieces.leaves), len(values)
        noises = [(noise, rows[node]) for node, noise in law.noises.items() if node in rows]
        self._kinds = sorted({noise.kind for noise, _ in noises})
        self.givens = [(node.value - d, row) for node, row in rows.items() if node.op == "y" and node.value >= d]
        self.tables: tuple[Floats | Ints, ...] = (
            np.array([(value.row, rows.get(variable("y", axis), -1)) for axis, value in enumerate(values)]),
            np.array([output.row for group in sums for output in group], dtype=np.int64),
            np.array([(self._kinds.index(noise.kind), row) for noise, row in noises], dtype=np.int64).reshape(-1, 2),
            np.array([noise.shape for noise, _ in noises]),
            *self.pieces.tables,
        )

    def source(self) -> str:
        fills = [
            line
            for index, kind in enumerate(self._kinds)
            for line in (f"if kind == {index}:", f"    fill_{kind}(row, s, shapes[index])")
        ]
        code = self.pieces.source + _DRIVER.format(options=OPTIONS, lanes=LANES, fills=indent(fills, 4))
        return prelude() + definitions_for(code) + noise_source(set(self._kinds)) + code


class Mover:
    """What is summed is in the point before a step, the noises and any givens: first axis by axis, then `overall`."""

    def __init__(self, law: Law, overall: list[Expr], by_axis: list[list[Expr]] | None = None) -> None:
        self._law, self._overall, self._by_axis = law, overall, by_axis or [[] for _ in law.variates]
        self._summed = [node for group in (*self._by_axis, overall) for node in group]
        self._roots = [*(variate.value for variate in law.variates), *self._summed]
        self._program = Program(self._roots)
        self._generated: _Generated | None = None

    @property
    def length(self) -> int:
        return self._program.length

    @property
    def is_compiled(self) -> bool:
        return self._generated is not None

    def compile(self) -> None:
        """From now on use generated code, if there can be any."""
        if not compilable(self._roots):
            return
        generated = _Generated(self._law, self._by_axis, self._overall)
        if generated.pieces.operations <= _LONGEST:
            self._generated, self._advance = generated, load(generated.source()).advance

    def _in_numpy(self, points: Floats, steps: int, rng: np.random.Generator, givens: Floats, by_point: bool) -> Floats:
        d, parts = len(points), []
        for start in range(0, points.shape[1], _CHUNK):
            y = points[:, start : start + _CHUNK]
            sums = np.zeros((len(self._summed), y.shape[1]))
            for _ in range(steps):
                noises = {node.value: _numpy_noise(noise, y.shape[1], rng) for node, noise in self._law.noises.items()}
                x = [noises.get(index, 0.0) for index in range(max(noises, default=0) + 1)]
                values = np.array(np.broadcast_arrays(*self._program(x, [*y, *givens]), y[0])[:-1])
                y[:], sums = values[:d], sums + values[d:]
            parts.append(sums if by_point else sums.sum(axis=1, keepdims=True))
        return np.hstack(parts)

    def move(
        self, points: Floats, steps: int, rng: np.random.Generator, threads: int, givens: Floats, by_point: bool
    ) -> Floats:
        """In place. Gives the sums over the steps for each point, or else in columns that are to be added up.

        A block's numbers depend on its place alone, so the thread count changes none.
        """
        generated = self._generated
        if generated is None:
            return self._in_numpy(points, steps, rng, givens, by_point)
        seed, blocks = int(rng.integers(2**63)), -(-points.shape[1] // LANES)
        sums = np.zeros((len(self._summed), points.shape[1] if by_point else blocks))

        def run(share: tuple[int, int]) -> None:
            rows, state = np.zeros((generated.pieces.rows, LANES)), np.empty(STATE_SIZE, np.uint64)
            for index, row in generated.givens:
                rows[row] = givens[index]
            self._advance(points, sums, by_point, *share, steps, seed, rows.ravel(), state, *generated.tables)

        parts = threads if points.size * steps > _WORTH_THREADS else 1
        first, *others = pairwise(part * blocks // parts for part in range(parts + 1))
        futures = [thread_pool(threads).submit(run, share) for share in others]
        run(first)
        for future in futures:
            future.result()
        return sums
