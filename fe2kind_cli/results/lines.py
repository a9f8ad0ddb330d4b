"""One run as the cells of tables for people, in a terminal or a notebook."""

import math
from typing import Any

from fe2kind_cli.results.outcome import Row
from fe2kind_cli.results.statistics import largest_first

_MOST_LISTED, _MOST_STATES, _MOST_AXES = 10, 25, 2
_LAST_DIGIT = 1e-14  # of a value: a smaller error would print digits that a float does not have

Lines = list[list[str]]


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


def printable_error(value: float, error: float | None) -> float | None:
    return error and max(error, _LAST_DIGIT * abs(value))


def _errors(row: Row, name: str) -> list[float | None]:
    """A Monte Carlo run's standard errors, or a quadrature's own. A plug-in's one error is scaled to the quantity."""
    values = row[name] if isinstance(row[name], list) else [row[name]]
    if stated := row["stderr"] or row["errors"]:
        errors = stated[name] if isinstance(stated[name], list) else [stated[name]] * len(values)
        return [printable_error(value, error) for error, value in zip(errors, values, strict=True)]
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
    return _number(value, imaginary, printable_error(value, error))


def _answer_lines(row: Row) -> Lines:
    found, report = row["found"] or {}, row["report"] or {}
    lines = [[name, _answer(value, 0, row["found_error"][name]) + "  (found)"] for name, value in found.items()]
    for value, error, kind in zip(
        *(row[key] or [] for key in ("critical", "critical_errors", "critical_kinds")), strict=True
    ):
        lines.append([kind, f"{row['details']['branch_columns'][0]} = {_answer(value, 0, error)}"])
    lines += [["critical values", "none on the branch"]] * (row["critical"] == [])
    return lines + [[name, _answer(one["value"], one.get("imag", 0), one["error"])] for name, one in report.items()]


def _estimate_lines(row: Row, name: str) -> Lines:
    values, lines = row[name] if isinstance(row[name], list) else [row[name]], []
    shares, imaginary = (row[key] if name == "eigenvalues" else None for key in ("explained", "eigenvalues_imag"))
    for index, (value, error) in enumerate(zip(values[:_MOST_LISTED], _errors(row, name), strict=False)):
        tag = f" {index + 1}" if name.endswith("values") else f"[{index}]"
        text = _number(value, imaginary[index] if imaginary else 0, error)
        share = f"  ({shares[index]:.2%} of the variance)" if shares else ""
        lines.append([name.replace("values", "value").replace("_", " ") + tag * (len(values) > 1), text + share])
    if len(values) > _MOST_LISTED:
        where = " in summary.json" if row["output"] else ""
        held = f"; all hold {sum(shares):.2%}" if shares else ""
        lines.append(["", f"and {len(values) - _MOST_LISTED} more{where}{held}"])
    return lines


def _character_line(character: dict[str, Any]) -> str:
    stability = {True: "stable", False: "unstable", None: "neither stable nor unstable"}[character["stable"]]
    kind = "trivial (the same everywhere)" if character["trivial"] else "not trivial"
    return f"{stability}, {kind}" + ", one of a family" * bool(character["family"])


def _closing_lines(row: Row) -> Lines:
    measures = {"error": "relative error", "residual": "residual", "ise": "ISE", "w1": "W1"}
    lines = [[title, f"{row[name]:.1e}"] for name, title in measures.items() if row[name] is not None]
    if isinstance(rates := row["details"].get("acceptance"), dict):
        lines.append(["acceptance", ", ".join(f"{move} {rate:.0%}" for move, rate in rates.items())])
    if row["seconds"] is not None:
        lines.append(["seconds", f"{row['seconds']:.2g}"])
    return lines


def run_tables(row: Row) -> list[Lines]:
    """The answers and estimates; then a table of the states, and one for each quantity's derivatives."""
    heading = [["problem", row["problem"]], ["solver", _solver_line(row)], ["status", row["status"]]]
    heading += [["solution", _character_line(row["character"])]] if row["character"] else []
    # Whoever asks a forced equation for a run length has no use for its moments. The record still has them.
    has_moments = bool(row["eigenvalues"] or row["singular_values"] or not row["report"])
    names = [
        name
        for name in ("eigenvalues", "singular_values", "mass", "mean", "variance")
        if has_moments and row[name] is not None
    ]
    estimates = [line for name in names for line in _estimate_lines(row, name)]
    first = [*_answer_lines(row), *heading, *estimates, *_closing_lines(row), ["output", row["output"]]]
    tables = [[line for line in first if line[1] is not None]]
    if row["uncertainty"]:
        tables[0][-1:-1] = _draw_lines(row["details"]["uncertain"])
        tables.append(_uncertainty_lines(row["uncertainty"]))
    if row["states"] and has_moments and (states := _state_lines(row["states"]))[0][1:]:
        tables.append(states)
    for quantity, derivatives in (row["sensitivity"] or {}).items():
        tables.append(_sensitivity_lines(quantity, derivatives, row["elasticity"][quantity]))
    return tables


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + f", and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)


def _draw_lines(facts: dict[str, Any]) -> Lines:
    counts = ", ".join(f"{count:,} {status}" for status, count in facts["statuses"].items() if count)
    lines = [["draws", counts], ["varied", _listed(facts["parameters"])]]
    return lines + [["passed over", _listed(facts["passed_over"])]] * bool(facts["passed_over"])


def _uncertainty_lines(uncertainty: dict[str, dict[str, float | None]]) -> Lines:
    def cell(value: float | None) -> str:
        return "-" if value is None else f"{value:.6g}"

    lines = [["over the draws", "median", "95% interval", "mean", "sd"]]
    for name, one in uncertainty.items():
        interval = f"{cell(one['low'])} to {cell(one['high'])}"
        lines.append([name, cell(one["median"]), interval, cell(one["mean"]), cell(one["sd"])])
    return lines


def _state_cell(state: dict[str, Any], name: str) -> str:
    """Of the first few axes."""
    values, errors = state[name], (state.get("stderr") or state["errors"])[name]
    if values is None:
        return "-"
    pairs = zip(values, errors, strict=True) if isinstance(values, list) else [(values, errors)]
    cells = [plus_minus(value, printable_error(value, error)) for value, error in pairs]
    return ", ".join(cells[:_MOST_AXES]) + ", ..." * (len(cells) > _MOST_AXES)


def _state_lines(states: dict[str, dict[str, Any]]) -> Lines:
    columns = [name for name in ("share", "mean", "variance") if any(one[name] is not None for one in states.values())]
    lines = [
        [name, *(_state_cell(state, key) for key in columns)] for name, state in list(states.items())[:_MOST_STATES]
    ]
    more = [[f"and {len(states) - _MOST_STATES} more", *[""] * len(columns)]] * (len(states) > _MOST_STATES)
    return [["state", *columns], *lines, *more]


def _sensitivity_lines(
    quantity: str, derivatives: dict[str, float | None], elasticities: dict[str, float | None]
) -> Lines:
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
    if row.scheme == "linear":
        parts.insert(0, "sequential Monte Carlo")
    return f"{row['label']} ({', '.join(parts)})" if parts else str(row["label"])
