"""Cut a long graph into short vectorised loops over rows of one array, and write each form of loop only once.

The axes of a product kernel then share one loop, so a hundred dimensions compile as soon as one. A piece has rows of
its own, side by side, so the compiler can see that none overlap; what it needs of others is copied in before it runs.
"""

from dataclasses import dataclass, field

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.compiler.noise import LANES, OPTIONS
from fe2kind_cli.compiler.source import Writer, indent, magnified
from fe2kind_cli.formula.graph import Expr, ordered

_PIECE = 48  # operations: the time to compile a loop grows faster than its length

_LOOP = """
@njit({options})
def loop{form}(w, p):
    {constants}
    for i in range({lanes}):
        {body}
"""


@dataclass
class Output:
    node: Expr
    is_summed: bool  # added to its row, and not written over it
    row: int = -1


@dataclass
class _Piece:
    nodes: list[Expr]
    outputs: list[Output] = field(default_factory=list)

    @property
    def needs(self) -> list[Expr]:
        wanted = [*(arg for node in self.nodes for arg in node.args), *(output.node for output in self.outputs)]
        return [node for node in dict.fromkeys(wanted) if node.op != "const" and node not in self.nodes]


class Pieces:
    """Each group of outputs starts a new piece. Building them gives each output its row."""

    def __init__(self, groups: list[list[Output]]) -> None:
        self._exact = magnified(output.node for group in groups for output in group)
        self._forms: dict[tuple[str, str], int] = {}
        self._constants: list[Floats] = []
        self._copies: list[tuple[int, int]] = []
        self._calls: list[tuple[int, ...]] = []
        self._made: dict[Expr, int] = {}
        self.leaves: list[tuple[Expr, int]] = []  # each row that the caller must fill, with its variable
        self.rows = self.operations = 0
        pieces = self._cut(groups)
        needed = {node for piece in pieces for node in piece.needs}
        for piece in pieces:
            piece.outputs += [Output(node, False) for node in piece.nodes if node in needed]
            self._write(piece)

    @staticmethod
    def _cut(groups: list[list[Output]]) -> list[_Piece]:
        pieces, seen = [], set()
        for group in groups:
            roots = [output.node for output in group]
            nodes = [node for node in ordered(roots, lambda node: node not in seen) if node.args and node not in seen]
            seen.update(nodes)
            pieces += [_Piece(nodes[start : start + _PIECE]) for start in range(0, max(1, len(nodes)), _PIECE)]
            pieces[-1].outputs += group
        return pieces

    def _write(self, piece: _Piece) -> None:
        base, first_copy, needs, writer = self.rows, len(self._copies), piece.needs, Writer(self._exact)
        for row, node in enumerate(needs, base):
            if node in self._made:
                self._copies.append((self._made[node], row))
            else:
                self.leaves.append((node, row))
                self._made[node] = row
        names = {node: f"r{row}" for row, node in enumerate(needs)}
        body = [f"r{row} = w[i + {row * LANES}]" for row in range(len(needs))] + writer.statements(piece.nodes, names)
        for row, output in enumerate(piece.outputs, len(needs)):
            output.row = base + row
            body.append(f"w[i + {row * LANES}] {'+=' if output.is_summed else '='} {writer.name(output.node, names)}")
            if not output.is_summed:
                self._made.setdefault(output.node, output.row)
        self.rows += len(needs) + len(piece.outputs)
        text = indent(writer.load_constants(), 1), indent(body, 2)
        self.operations += 0 if text in self._forms else len(body)
        form, start = self._forms.setdefault(text, len(self._forms)), sum(map(len, self._constants))
        self._constants.append(writer.constants)
        self._calls.append((form, base, start, start + len(writer.constants), first_copy, len(self._copies)))

    @property
    def tables(self) -> tuple[Ints, Ints, Floats]:
        """The arguments of `run_pieces` after the array of rows."""
        return (
            np.array(self._calls),
            np.array(self._copies, dtype=np.int64).reshape(-1, 2),
            np.concatenate(self._constants),
        )

    @property
    def source(self) -> str:
        """Defines `copy_row(w, source, target)` and `run_pieces(w, calls, copies, p)`."""
        loops = [
            _LOOP.format(options=OPTIONS, form=form, constants=constants, body=body, lanes=LANES)
            for (constants, body), form in self._forms.items()
        ]
        choices = [
            line for form in self._forms.values() for line in (f"if form == {form}:", f"    loop{form}(rows, own)")
        ]
        return "".join(loops) + _RUN.format(options=OPTIONS, lanes=LANES, choices=indent(choices, 2))


_RUN = """
@njit({options})
def copy_row(w, source, target):
    here, there = w[source * {lanes} :], w[target * {lanes} :]
    for i in range({lanes}):
        there[i] = here[i]


@njit({options})
def run_pieces(w, calls, copies, p):
    for call in range(len(calls)):
        for copy in range(calls[call, 4], calls[call, 5]):
            copy_row(w, copies[copy, 0], copies[copy, 1])
        form, rows, own = calls[call, 0], w[calls[call, 1] * {lanes} :], p[calls[call, 2] : calls[call, 3]]
        {choices}
"""
