"""Writing to the terminal. Text is never read as markup, and control characters never reach it."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from fe2kind_cli import host
from fe2kind_cli.cli import streams


class State:
    quiet = False


def emit(text: str) -> None:
    """Write results. A reader that has had enough, as `head` has, ends the command quietly and with success."""
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        if not streams.is_closed_pipe(error):
            raise
        streams.abandon_stdout()
        raise SystemExit(0) from None


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def _is_fancy() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def _has_colour() -> bool:
    """The old console of Windows would print the codes. Its newer terminals name themselves."""
    is_able = not host.is_windows() or any(name in os.environ for name in ("WT_SESSION", "TERM", "TERM_PROGRAM"))
    return is_able and _is_fancy() and not os.environ.get("NO_COLOR")


def _say(prefix: str, colour: int, message: str) -> None:
    if prefix and _has_colour():
        prefix = f"\x1b[1;{colour}m{prefix}\x1b[0m"
    print(prefix + printable(message), file=sys.stderr, flush=True)


def note(message: str) -> None:
    if not State.quiet:
        _say("", 0, message)


def warn(message: str) -> None:
    _say("warning: ", 33, message)


def error(message: str) -> None:
    _say("error: ", 31, message)


def table(rows: Sequence[Sequence[str]]) -> None:
    """Aligned columns, never cut or wrapped: a number is worth more than a tidy edge."""
    from rich.cells import cell_len

    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        for row in cells
    )
    emit("".join(line.rstrip() + "\n" for line in lines))


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float | None], None]]:
    """A callback that shows a stage and its share done, on a terminal only."""
    if State.quiet or not _is_fancy():
        yield lambda stage, share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task, shown, last = bar.add_task("starting", total=None), 0.0, ""

        def show(stage: str, share: float | None) -> None:
            nonlocal shown, last
            if share is None or stage != last or time.monotonic() - shown > 0.05:
                shown, last = time.monotonic(), stage
                bar.tasks[task].total = None if share is None else 1.0
                bar.update(task, description=stage, completed=min(share or 0, 0.999))

        yield show
