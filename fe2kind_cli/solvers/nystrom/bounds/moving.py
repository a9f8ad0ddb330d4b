"""The places on a line at which a nonlinear formula kinks or peaks because of the solution, and edges that
follow them.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.nonlinear import Integral, moving_switches
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.formula.switches import find_switches
from fe2kind_cli.formula.unknowns import has_coordinate, unknowns_in
from fe2kind_cli.operators.nonlinear.iterate import Iterate
from fe2kind_cli.operators.nonlinear.trial import formula_of
from fe2kind_cli.quadrature.panels import ORDER, Panels, panel_of

_SAMPLES = np.cos(np.linspace(np.pi, 0, 4 * ORDER))  # of a panel, between which a sign change is sought
_FAINT = 1e-9  # of a switch's largest size: in a panel where it is smaller, its zeros are noise
_MOST = 24  # zeros of one switch
_SAME = 1e-13  # of a panel: a zero this near to an edge is on it
_NEAR = 0.05  # of a panel: a kink's edge is moved to a zero this near, so that no sliver is left


def _zeros(panels: Panels, values: Floats) -> tuple[Ints, Floats]:
    """The labels and the places of a function's zeros, from its values (labels · nodes,)."""
    values = np.nan_to_num(values, posinf=0, neginf=0).reshape(-1, panels.count, ORDER)
    series = (panels.transforms @ values[..., None])[..., 0]
    samples, sizes = series @ legendre.legvander(_SAMPLES, ORDER - 1).T, np.abs(values).max(axis=2)
    is_changing = (samples[..., 1:] * samples[..., :-1] < 0) & (sizes > _FAINT * np.median(sizes))[..., None]
    labels, places = [], []
    for label, panel, cell in np.argwhere(is_changing)[:_MOST]:
        roots = legendre.legroots(legendre.legtrim(series[label, panel], 1e-16 * sizes[label, panel]))
        root = roots[np.abs(roots - _SAMPLES[cell : cell + 2].mean()).argmin()].real.clip(*_SAMPLES[cell : cell + 2])
        labels.append(label)
        places.append(panels.edges[panel] + panels.widths[panel] * (root + 1) / 2)
    return np.array(labels, int), np.array(places)


def _varying(formula: Expr, only_kinks: bool) -> list[Expr]:
    return (
        moving_switches(formula)
        if only_kinks
        else [s for s in find_switches(formula) if unknowns_in(s) or has_coordinate(s, "y")]
    )


def _in_y(integral: Integral, only_kinks: bool) -> list[Expr]:
    """A kernel's rows are cut at its own switches, but a kink of the kernel at x = y hands such a place on to u."""
    moving = moving_switches(integral.kernel.source)
    of_kernel = [s for s in moving if not has_coordinate(s, "x") and all(node.op == "y" for node in unknowns_in(s))]
    return _varying(integral.density, only_kinks) + of_kernel


def switch_zeros(iterate: Iterate, state: int, only_kinks: bool) -> tuple[Ints, Floats]:
    """The labels and the places on a state's line where a residual or a density kinks; or else also peaks."""
    trial, panels = iterate.trial, iterate.trial.spaces[state].panels
    assert panels is not None
    group, values = trial.nonlinear.groups[state], []
    for other in group:
        switches = _varying(trial.nonlinear.residuals[other], only_kinks)
        values += [trial.in_x(formula_of(switch).value, iterate.locals[other])[0] for switch in switches]
    for integral in (one for one in trial.nonlinear.integrals if one.source in group):
        values += [trial.in_y(formula_of(switch).value, state)[0] for switch in _in_y(integral, only_kinks)]
    found = [(np.empty(0, int), np.empty(0)), *(_zeros(panels, one) for one in values)]
    labels, places = (np.concatenate(column) for column in zip(*found, strict=True))
    return labels, places


def misplaced(panels: Panels, kinks: Floats) -> Floats:
    """Those of the kinks that are not on an edge."""
    gaps = np.abs(kinks[:, None] - panels.edges).min(axis=1, initial=np.inf)
    return np.asarray(
        kinks[gaps > _SAME * panels.widths[panel_of(panels.edges, kinks)] + 8 * np.spacing(np.abs(kinks))]
    )


def with_kinks(panels: Panels, kinks: Floats) -> Panels:
    for kink in kinks:
        if not len(misplaced(panels, np.array([kink]))):
            continue
        reach = _NEAR * panels.widths[panel_of(panels.edges, kink)]
        old = [edge for edge in panels.kinks if abs(edge - kink) < reach and edge not in kinks][:1]
        kept = tuple(edge for edge in panels.kinks if edge not in old)
        panels = replace(panels, edges=np.union1d(np.setdiff1d(panels.edges, old), [kink]), kinks=(*kept, kink))
    return panels
