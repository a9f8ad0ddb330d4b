"""Results as tables for people."""

import math
from functools import partial
from typing import Any

from fe2kind_cli.cli import terminal
from fe2kind_cli.results.outcome import ERRORS, Row
from fe2kind_cli.results.statistics import answer_names, combine, grouped, largest_first, show_value, sweep_axes

_MOST_LISTED, _MOST_STATES, _MOST_AXES = 10, 25, 2
_LAST_DIGIT = 1e-14  # of a value: a smaller error would print digits that a float does not have
_COMPARED = {
    "ise": "ISE",
    "w1": "W1",
    "mean_error": "mean err",
    "variance_error": "variance err",
    "eigenvalue_error": "eigenvalue err",
    "residual": "residual",
    "seconds": "seconds",
}
_UNREFERENCED = {"mass": "mass", "eigenvalue": "eigenvalue", "mean": "mean", "variance": "variance"}


def plus_minus(value: float, error: float | None) -> str:
    """The value to the digit that its error's second digit stands at."""
    if not error:
        return f"{value:.6g}"
    place = math.floor(math.log10(error)) - 1
    rounded = round(value, -place) + 0.0
    if place <= 0 and (abs(rounded) >= 1e-3 or error >= 1e-4):
        text = f"{rounded:.{-place}f}"
    else:
        text = f"{rounded:.{max(0, math.floor(math.log10(abs(rounded))) - place)}e}" if rounded else "0"
    return f"{text} ± {error:.1e}" if error < 1e-4 or place > 0 else f"{text} ± {error:.{-place}f}"


def _errors(row: Row, name: str) -> list[float | None]:
    """A Monte Carlo run's standard errors, or a quadrature's own. A plug-in's one error is scaled to the quantity."""
    values = row[name] if isinstance(row[name], list) else [row[name]]
    if stated := row["stderr"] or row["errors"]:
        errors = stated[name] if isinstance(stated[name], list) else [stated[name]] * len(values)
        return [error and max(error, _LAST_DIGIT * abs(value)) for error, value in zip(errors, values, strict=True)]
    if row["error"] is None:
        return [None] * len(values)
    scales = [max(map(abs, values))] * len(values)
    if name == "mean" and row["variance"]:
        scales = [abs(variance) ** 0.5 for variance in row["variance"]]
    return [max(row["error"], _LAST_DIGIT) * scale for scale in scales]


def _number(real: float, imaginary: float, error: float | None) -> str:
    if not imaginary:
        return plus_minus(real, error)
    sign = "-" if imaginary < 0 else "+"
    value, _, spread = plus_minus(abs(imaginary), error).partition(" ")
    return f"{plus_minus(real, error).partition(' ')[0]} {sign} {value}i {spread}".strip()


def _answer(value: float | None, imaginary: float, error: float | None) -> str:
    if value is None:
        return "undefined"
    if error is None:
        return _number(value, imaginary, None) + "  (error not known)"
    return _number(value, imaginary, error and max(error, _LAST_DIGIT * abs(value)))


def _answer_lines(row: Row) -> list[list[str]]:
    found, report = row["found"] or {}, row["report"] or {}
    lines = [[name, _answer(value, 0, row["found_error"][name]) + "  (found)"] for name, value in found.items()]
    return lines + [[name, _answer(one["value"], one.get("imag", 0), one["error"])] for name, one in report.items()]


def show_single(row: Row) -> None:
    lines = [["problem", row["problem"]], ["solver", _solver_line(row)], ["status", row["status"]]]
    lines = _answer_lines(row) + lines
    # Whoever asks a forced equation for a run length has no use for its moments. The record still has them.
    has_moments = row["eigenvalues"] or not row["report"]
    for name in () if not has_moments else ("eigenvalues", "mass", "mean", "variance"):
        if row[name] is None:
            continue
        values = row[name] if isinstance(row[name], list) else [row[name]]
        for index, (value, error) in enumerate(zip(values[:_MOST_LISTED], _errors(row, name), strict=False)):
            tag = "" if len(values) == 1 else f" {index + 1}" if name == "eigenvalues" else f"[{index}]"
            share = (
                f"  ({row['explained'][index]:.2%} of the variance)"
                if name == "eigenvalues" and row["explained"]
                else ""
            )
            imaginary = row["eigenvalues_imag"][index] if name == "eigenvalues" and row["eigenvalues_imag"] else 0
            lines.append([name.replace("values", "value") + tag, _number(value, imaginary, error) + share])
        if len(values) > _MOST_LISTED:
            held = f"; all hold {sum(row['explained']):.2%}" if name == "eigenvalues" and row["explained"] else ""
            lines.append(["", f"and {len(values) - _MOST_LISTED} more in summary.json{held}"])
    measures = {"error": "relative error", "residual": "residual", "ise": "ISE", "w1": "W1"}
    lines += [[title, f"{row[name]:.1e}"] for name, title in measures.items() if row[name] is not None]
    if isinstance(rates := row["details"].get("acceptance"), dict):
        lines.append(["acceptance", ", ".join(f"{move} {rate:.0%}" for move, rate in rates.items())])
    terminal.table([*lines, ["seconds", f"{row['seconds']:.2g}"], ["output", row["output"]]])
    if row["states"] and has_moments and (states := _state_lines(row["states"]))[0][1:]:
        terminal.emit("\n")
        terminal.table(states)
    for quantity, derivatives in (row["sensitivity"] or {}).items():
        terminal.emit("\n")
        terminal.table(_sensitivity_lines(quantity, derivatives, row["elasticity"][quantity]))


def _state_cell(state: dict[str, Any], name: str) -> str:
    """Of the first few axes."""
    values, errors = state[name], (state.get("stderr") or state["errors"])[name]
    if values is None:
        return "-"
    pairs = zip(values, errors, strict=True) if isinstance(values, list) else [(values, errors)]
    cells = [plus_minus(value, error and max(error, _LAST_DIGIT * abs(value))) for value, error in pairs]
    return ", ".join(cells[:_MOST_AXES]) + ", ..." * (len(cells) > _MOST_AXES)


def _state_lines(states: dict[str, dict[str, Any]]) -> list[list[str]]:
    columns = [name for name in ("share", "mean", "variance") if any(one[name] is not None for one in states.values())]
    lines = [
        [name, *(_state_cell(state, key) for key in columns)] for name, state in list(states.items())[:_MOST_STATES]
    ]
    more = [[f"and {len(states) - _MOST_STATES} more", *[""] * len(columns)]] * (len(states) > _MOST_STATES)
    return [["state", *columns], *lines, *more]


def _sensitivity_lines(
    quantity: str, derivatives: dict[str, float | None], elasticities: dict[str, float | None]
) -> list[list[str]]:
    lines = [[f"{quantity} by", " derivative", " elasticity"]]
    for parameter in largest_first(elasticities):
        numbers = ((derivatives[parameter], " .6g"), (elasticities[parameter], " .4g"))
        lines.append([parameter, *(" -" if value is None else format(value, form) for value, form in numbers)])
    return lines


def _solver_line(row: Row) -> str:
    facts = row["settings"] | row["details"]
    parts = [
        f"{facts[name]:,} {name}"
        for name in ("nodes", "particles", "steps", "paths", "walks")
        if isinstance(facts.get(name), int)
    ]
    words = {"scheme": "scheme", "method": ""} | ({"draws": "draws"} if "draws" in facts else {"summation": "sums"})
    parts += [f"{facts[name]} {word}".strip() for name, word in words.items() if name in facts]
    return f"{row['label']} ({', '.join(parts)})" if parts else str(row["label"])


def _cell(runs: list[Row], name: str) -> str:
    found = combine(runs, name)
    if found is None:
        return "-"
    if "." in name:
        return plus_minus(found.value, found.error and max(found.error, _LAST_DIGIT * abs(found.value)))
    if name in _UNREFERENCED:
        return plus_minus(*found)
    if runs[0]["reference"] == "nystrom" and runs[0]["ise"] == 0 and name in ERRORS:
        return "reference"
    if found.error is None or not found.value:
        return f"{found.value:.2g}" if name == "seconds" else f"{found.value:.1e}"
    power = math.floor(math.log10(found.value))
    return (
        plus_minus(*found)
        if name == "seconds"
        else f"({found.value / 10**power:.1f}±{found.error / 10**power:.1f})e{power}"
    )


def _place(row: Row, axes: list[str]) -> tuple[str, ...]:
    return (*(show_value(row["sweep"].get(key)) for key in axes), row["label"])


def show_comparison(rows: list[Row]) -> None:
    for study, runs in grouped(rows, lambda row: row["study"]).items():
        references = {row["reference"] for row in runs if not row.outcome.failed}
        columns = _COMPARED if references - {None} else _UNREFERENCED | _COMPARED
        if answers := {name: name.partition(".")[2] for name in answer_names(runs)}:
            if len({row["label"] for row in runs}) == 1:  # a table of answers, in which no solvers are compared
                columns, references = {"eigenvalue": "eigenvalue"}, set()
            columns = answers | columns
        columns = {name: title for name, title in columns.items() if combine(runs, name) is not None}
        axes = sweep_axes(runs)
        lines = [[*(key.rsplit(".", 1)[-1] for key in axes), "solver", "ok", *columns.values()]]
        for names, group in grouped(runs, partial(_place, axes=axes)).items():
            ok = sum(row["status"] == "ok" for row in group)
            lines.append([*names, f"{ok}/{len(group)}", *(_cell(group, name) for name in columns)])
        terminal.emit(terminal.printable(f"{runs[0]['problem']}" + (f": {study}" if study else "")) + "\n")
        terminal.table(lines)
        if footnote := _footnote(references, any(row["replicate"] for row in runs)):
            terminal.emit(footnote + "\n")


def _footnote(references: set[str | None], replicated: bool) -> str:
    sentences = {
        "exact": "Errors are against the exact solution.",
        "nystrom": "No exact solution is known: the reference for the errors is a converged nystrom solution.",
        None: "Errors are left out where there is neither an exact solution nor a converged nystrom reference.",
    }
    spread = ["Values are means over the replicates ± one standard error."] * replicated
    return " ".join([*(sentence for name, sentence in sentences.items() if name in references), *spread])
