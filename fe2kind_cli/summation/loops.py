"""Generate the fused pair loop for a kernel.

The sources' features lie in tiles, feature after feature, so that an inner loop reads each at a fixed offset and
vectorises. A group of rows passes over a tile while it is in cache. Costly values, such as the exponential, are kept
for the loops that follow, so each kernel value is computed once.
"""

from typing import NamedTuple

from fe2kind_cli.arrays import Floats
from fe2kind_cli.compiler.source import Writer, indent, magnified, prelude
from fe2kind_cli.compiler.special import definitions_for
from fe2kind_cli.formula.graph import Expr, ordered
from fe2kind_cli.formula.operations import OPERATIONS

SMALLEST, LARGEST = 1e-200, 1e200  # a row whose sum falls outside is left to the log-domain reference
GROUP = 4
_NARROW = 4  # features that fit the registers beside an exponential

_FUNCTION = """
@njit(
    "void(f8[:, ::1], f8[::1], i8, f8[::1], i8[::1], f8[::1], f8[:, ::1], f8[::1], f8[::1], i8, i8)",
    nogil=True, fastmath={{"reassoc", "contract", "nsz"}}, error_model="numpy", cache=CACHE, _nrt=False,
)
def sums(a, b, n, p, skip, offset, out, pull, kept, start, stop):
    {constants}
    tiles = (n + {tile} - 1) // {tile}
    for first in range(start, stop, {group}):
        last = min(first + {group}, stop)
        {passes}
"""


class Loop(NamedTuple):
    source: str
    constants: Floats
    tile: int
    kept: int  # values per pair that later loops read back


def _nested(head: str, body: list[str]) -> list[str]:
    return [head, *(f"    {line}" for line in body)]


def _is_costly(node: Expr) -> bool:
    return bool(node.args) and OPERATIONS[node.op].costly


class _LoopWriter:
    def __init__(self, x_features: list[Expr], y_features: list[Expr], row_sums: list[Expr], pulls: list[Expr]) -> None:
        self._x, self._y, self._row_sums, self._pulls = x_features, y_features, row_sums, pulls
        exact = magnified(row_sums + pulls)
        self.writer = Writer(exact)
        wide = len(y_features) > _NARROW
        self.tile = 264 if wide else 520  # not powers of two, or all features would share the same few cache sets
        in_rows = set(ordered(row_sums))

        def is_kept(node: Expr) -> bool:
            return _is_costly(node) and node in in_rows

        # With many features one loop would spill its registers, so the first exponentials get loops of their own.
        fast = [node for node in ordered(row_sums) if node.op == "exp" and node not in exact]
        self._early = [node for node in fast if wide and not any(map(_is_costly, ordered(node.args)))]
        reused = [node for node in ordered(pulls, lambda node: not is_kept(node)) if is_kept(node)]
        self.kept = list(dict.fromkeys(self._early + reused))

    def _at(self, array: str, index: int, row: int = 0) -> str:
        return f"{array}[at_{array} + j + uint64({(index + row * len(self.kept)) * self.tile})]"

    def _names(self, row: str, kept: list[Expr]) -> dict[Expr, str]:
        names = {node: f"a{index}{row}" for index, node in enumerate(self._x)}
        return (
            names
            | {node: f"b{i}" for i, node in enumerate(self._y)}
            | {node: f"k{self.kept.index(node)}{row}" for node in kept}
        )

    def _over_tiles(self, body: list[str]) -> list[str]:
        tile = self.tile
        start = [
            f"size = min({tile}, n - t * {tile})",
            f"at_b, at_pull = uint64(t * {len(self._y) * tile}), uint64(t * {len(self._pulls) * tile})",
            f"at_kept = uint64(t * {GROUP * len(self.kept) * tile * bool(self._pulls)})",
        ]
        return _nested("for t in range(tiles):", start + body)

    def _over_sources(self, body: list[str], bounds: str = "uint64(size)") -> list[str]:
        return _nested(f"for j in range({bounds}):", [f"b{i} = {self._at('b', i)}" for i in range(len(self._y))] + body)

    def row_pass(self) -> list[str]:
        writer, totals = self.writer, range(len(self._row_sums))
        lines = [f"a{index} = a[{index}, i]" for index in range(len(self._x))] + [f"s{index} = 0.0" for index in totals]
        for index, node in enumerate(self._early):
            names, slot = self._names("", []), self._at("kept", index)
            lines += self._over_sources([*writer.statements(node.args, names), f"{slot} = {names[node.args[0]]}"])
            lines += _nested("for j in range(uint64(size)):", [f"{slot} = fast_exp({slot})"])
        names = self._names("", self._early)
        body = [f"k{index} = {self._at('kept', index)}" for index in range(len(self._early))]
        body += writer.statements(self._row_sums, names)
        body += [f"s{index} += {writer.name(node, names)}" for index, node in enumerate(self._row_sums)]
        body += [
            f"{self._at('kept', i)} = {names[node]}" for i, node in enumerate(self.kept) if node not in self._early
        ]
        # The tile is summed whole, or in two parts around the source that the row leaves out.
        lines += [f"own = skip[i] - t * {self.tile}", "low, high = 0, own if 0 <= own < size else size"]
        lines += _nested(
            "while low < size:", [*self._over_sources(body, "uint64(low), uint64(high)"), "low, high = high + 1, size"]
        )
        lines += [f"out[{index}, i] += s{index}" for index in totals] + [
            f"at_kept += uint64({len(self.kept) * self.tile})"
        ]
        return self._over_tiles(_nested("for i in range(first, last):", lines))

    def pull_pass(self) -> list[str]:
        """All rows of the group at once, so that each source's pull is loaded and stored once for them."""
        before, per_tile, body, terms = [], [], [], []
        for row in range(GROUP):
            tag, names = f"_{row}", self._names(f"_{row}", self.kept)
            before += [
                f"i{tag} = min(first + {row}, last - 1)",
                f"use{tag} = first + {row} < last and {SMALLEST} < out[0, i{tag}] < {LARGEST}",
                f"weight{tag} = 1.0 / (out[0, i{tag}] + offset[i{tag}]) if use{tag} else 0.0",
                *(f"a{index}{tag} = a[{index}, i{tag}]" for index in range(len(self._x))),
            ]
            # What a row leaves out has weight 0, and must not hold a NaN that would survive that.
            slots = [self._at("kept", index, row) for index in range(len(self.kept))]
            per_tile += [
                f"own{tag} = skip[i{tag}] - t * {self.tile}",
                f"low, high = (max(own{tag}, 0), max(min(own{tag} + 1, size), 0)) if use{tag} else (0, size)",
                *_nested("for j in range(uint64(low), uint64(high)):", [f"{slot} = 0.0" for slot in slots] or ["pass"]),
            ]
            body += [f"k{index}{tag} = {slot}" for index, slot in enumerate(slots)]
            body += [
                f"w{tag} = weight{tag} if j != uint64(own{tag}) else 0.0",
                *self.writer.statements(self._pulls, names),
            ]
            terms.append([f"w{tag} * {self.writer.name(node, names)}" for node in self._pulls])
        body += [
            f"{self._at('pull', index)} += {' + '.join(parts)}" for index, parts in enumerate(zip(*terms, strict=True))
        ]
        return before + self._over_tiles(per_tile + self._over_sources(body))


def write_loop(x_features: list[Expr], y_features: list[Expr], row_sums: list[Expr], pulls: list[Expr]) -> Loop:
    """out[r, i] = Σ_j row_sums[r], and pull[c, j] += Σ_i pulls[c] / (out[0, i] + offset[i])."""
    loops = _LoopWriter(x_features, y_features, row_sums, pulls)
    passes = indent(loops.row_pass() + (loops.pull_pass() if pulls else []), 2)
    source = _FUNCTION.format(
        constants=indent(loops.writer.load_constants(), 1), tile=loops.tile, group=GROUP, passes=passes
    )
    return Loop(prelude() + definitions_for(source) + source, loops.writer.constants, loops.tile, len(loops.kept))
