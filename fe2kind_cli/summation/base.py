"""The pair sums of the particle method, which every back end computes alike."""

from typing import NamedTuple, Protocol

from fe2kind_cli.arrays import Floats, Ints


class Sums(NamedTuple):
    """For targets x_i and sources y_j, with S_i = Σ_j k(x_i, y_j)."""

    log_total: Floats  # (m,): log S_i
    score: Floats  # (d, m): ∇S_i / S_i, and 0 where S_i is 0
    pull: Floats | None  # (d, n): Σ_i ∇₂k(x_i, y_j) / (S_i + offset_i)


class Summation(Protocol):
    @property
    def name(self) -> str: ...

    def __call__(
        self, targets: Floats, sources: Floats, skip: Ints | None = None, log_offset: Floats | None = None
    ) -> Sums:
        """Target i leaves out source skip[i]. The pull is computed only if `log_offset` is given."""


def redo_rows(
    careful: Summation,
    rows: Ints,
    sums: Sums,
    targets: Floats,
    sources: Floats,
    skip: Ints | None,
    log_offset: Floats | None,
) -> Sums:
    """Fill in the rows that a fast back end left out, and add their pull."""
    if not len(rows):
        return sums
    part = careful(
        targets[:, rows],
        sources,
        None if skip is None else skip[rows],
        None if log_offset is None else log_offset[rows],
    )
    sums.log_total[rows], sums.score[:, rows] = part.log_total, part.score
    return sums if sums.pull is None else sums._replace(pull=sums.pull + part.pull)
