"""The look of every figure."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation

# Okabe and Ito's palette, which colour-blind readers can tell apart. Markers and dashes repeat the distinction.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#7F7F7F")
_MARKERS = "os^Dv"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))

Painter = Callable[[Axes], None]  # of one panel

PANEL_SIZE = (4.2, 3.3)
_SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.5,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
    "text.usetex": False,
    "text.parse_math": True,
}

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_NAMES = {
    "ise": "ISE",
    "w1": "Wasserstein-1 distance",
    "seconds": "time (s)",
    "residual": "relative residual",
    "problem.lambda": "λ",
    "solver.alpha": "α",
    "solver.eta": "η",
    "solver.step_size": "step size γ",
    "solver.particles": "particles N",
}


@contextmanager
def applied() -> Iterator[None]:
    with (
        matplotlib.rc_context(_SETTINGS),
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        yield


class ShownFigure(Figure):
    """A notebook shows it, whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


class _Powers(LogFormatterSciNotation):
    def __call__(self, x: float, pos: int | None = None) -> str:
        text = super().__call__(x, pos)
        found = re.fullmatch(r"\$\\mathdefault\{(?:([\d.]+)\\times)?10\^\{(-?\d+)\}\}\$", text)
        return text if found is None else f"{found[1]}×" * bool(found[1]) + "10" + found[2].translate(_RAISED)


def plain_powers(axes: Axes) -> None:
    """Label logarithmic axes in plain letters. Matplotlib's own labels start its slow parser of mathematics."""
    for axis in (axes.xaxis, axes.yaxis):
        if type(axis.get_major_formatter()) is LogFormatterSciNotation:
            axis.set_major_formatter(_Powers())
        if type(axis.get_minor_formatter()) is LogFormatterSciNotation:
            axis.set_minor_formatter(_Powers())


def literal(text: str) -> str:
    """Users' text, kept from being read as mathematics or, by a leading underscore, as hidden."""
    return ("\u2009" if text.startswith("_") else "") + text.replace("$", r"\$")


def name_of(key: str) -> str:
    if key.endswith("_error") and "." not in key:
        return f"error of the {key.removesuffix('_error')}"
    return _NAMES.get(key) or literal(key.rsplit(".", 1)[-1].replace("_", " "))


class Palette:
    """Gives each label one style throughout a figure."""

    def __init__(self) -> None:
        self._labels: dict[str, int] = {}

    def line(self, label: str, markers: bool = False) -> dict[str, Any]:
        index = self._labels.setdefault(label, len(self._labels))
        marker = {"marker": _MARKERS[index % len(_MARKERS)]} if markers else {}
        return {
            "color": COLOURS[index % len(COLOURS)],
            "linestyle": _DASHES[index % len(_DASHES)],
            "label": literal(label),
        } | marker


def band(axes: Axes, x: Any, low: Any, high: Any, colour: str) -> None:
    axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
