"""Generate the fused pair loop for a kernel.

The sources' features lie in tiles, feature after feature, so that the inner loop reads each at a fixed offset and
vectorises. A group of rows passes over a tile while it is in cache. For the pull, the costly values of the first
pass are kept and used again, so each kernel value is computed once.
"""

from typing import NamedTuple

from fe2kind_cli.arrays import Floats
from fe2kind_cli.compiler.source import Writer, indent, prelude
from fe2kind_cli.formula.graph import Expr, ordered
from fe2kind_cli.formula.operations import OPERATIONS

SMALLEST, LARGEST = 1e-200, 1e200  # a row whose sum falls outside is left to the log-domain reference
GROUP = 4

_LOOP = """
@njit(
    "void(f8[:, ::1], f8[::1], i8, f8[::1], i8[::1], f8[::1], f8[:, ::1], f8[::1], f8[::1], i8, i8)",
    nogil=True, fastmath={{"reassoc", "contract", "nsz"}}, error_model="numpy", cache=CACHE,
)
def sums(a, b, n, p, skip, offset, out, pull, kept, start, stop):
    {constants}
    tiles = (n + {tile} - 1) // {tile}
    for first in range(start, stop, {group}):
        last = min(first + {group}, stop)
{passes}
"""
_PASS = """\
        for t in range(tiles):
            size = min({tile}, n - t * {tile})
            for i in range(first, last):
                {before}
                own = skip[i] - t * {tile}
                own = own if 0 <= own < size else size
                at_b, at_pull = uint64(t * {b_stride}), uint64(t * {pull_stride})
                at_kept = uint64(((i - first) * tiles + t) * {kept_stride})
                low, high = 0, own
                while low < size:  # the tile, or its two parts around the source that is left out
                    for j in range(uint64(low), uint64(high)):
                        {body}
                    low, high = high + 1, size
                {after}
"""


class Loop(NamedTuple):
    source: str
    constants: Floats
    tile: int
    kept: int  # values per pair that the second pass reads back


def write_loop(x_features: list[Expr], y_features: list[Expr], row_sums: list[Expr], pulls: list[Expr]) -> Loop:
    """out[r, i] = Σ_j row_sums[r], and pull[c, j] += Σ_i pulls[c] / (out[0, i] + offset[i])."""
    writer, tile = Writer(), 512 if len(y_features) <= 4 else 256
    first_pass = set(ordered(row_sums))

    def is_kept(node: Expr) -> bool:
        return bool(node.args) and node in first_pass and OPERATIONS[node.op].costly

    kept = [node for node in ordered(pulls, lambda node: not is_kept(node)) if is_kept(node)]

    def at(array: str, index: int) -> str:
        return f"{array}[at_{array} + j + uint64({index * tile})]"

    def write_pass(before: list[str], body: list[str], after: list[str]) -> str:
        loads = [f"a{index} = a[{index}, i]" for index in range(len(x_features))]
        reads = [f"b{index} = {at('b', index)}" for index in range(len(y_features))]
        strides = {
            "b_stride": len(y_features) * tile,
            "pull_stride": len(pulls) * tile,
            "kept_stride": len(kept) * tile,
        }
        return _PASS.format(
            tile=tile, before=indent(before + loads, 4), body=indent(reads + body, 6), after=indent(after, 4), **strides
        )

    inputs = {
        node: f"{side}{i}" for side, nodes in (("a", x_features), ("b", y_features)) for i, node in enumerate(nodes)
    }
    names = dict(inputs)
    body = writer.statements(row_sums, names)
    body += [f"s{index} += {writer.name(node, names)}" for index, node in enumerate(row_sums)]
    body += [f"{at('kept', index)} = {names[node]}" for index, node in enumerate(kept)]
    totals = range(len(row_sums))
    passes = write_pass(
        [f"s{index} = 0.0" for index in totals], body, [f"out[{index}, i] += s{index}" for index in totals]
    )
    if pulls:
        names = inputs | {node: f"k{index}" for index, node in enumerate(kept)}
        body = [f"k{index} = {at('kept', index)}" for index in range(len(kept))] + writer.statements(pulls, names)
        body += [f"{at('pull', index)} += weight * {writer.name(node, names)}" for index, node in enumerate(pulls)]
        before = [
            f"if not {SMALLEST} < out[0, i] < {LARGEST}:",
            "    continue",
            "weight = 1.0 / (out[0, i] + offset[i])",
        ]
        passes += write_pass(before, body, [])
    source = prelude() + _LOOP.format(
        constants=indent(writer.load_constants(), 1), tile=tile, group=GROUP, passes=passes
    )
    return Loop(source, writer.constants, tile, len(kept))
