"""Print a run, and a comparison of runs."""

import math
from functools import partial

from fe2kind_cli.cli import terminal
from fe2kind_cli.results.lines import plus_minus, printable_error, run_tables
from fe2kind_cli.results.outcome import ERRORS, Row
from fe2kind_cli.results.statistics import answer_names, combine, grouped, show_value, sweep_axes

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


def show_single(row: Row) -> None:
    for index, lines in enumerate(run_tables(row)):
        terminal.emit("\n" * bool(index))
        terminal.table(lines)


def _cell(runs: list[Row], name: str) -> str:
    found = combine(runs, name)
    if found is None:
        return "-"
    if "." in name:
        return plus_minus(found.value, printable_error(*found))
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
    return (*(show_value(row["sweep"].get(key)) for key in axes), row.title)


def show_comparison(rows: list[Row]) -> None:
    for study, runs in grouped(rows, lambda row: row["study"]).items():
        references = {row["reference"] for row in runs if not row.outcome.failed}
        columns = _COMPARED if references - {None} else _UNREFERENCED | _COMPARED
        if answers := {name: name.partition(".")[2] for name in answer_names(runs)}:
            if len({row["label"] for row in runs}) == 1:  # a table of answers, in which no solvers are compared
                columns, references = {"eigenvalue": "eigenvalue"}, set()
            columns = answers | columns
        columns = {name: title for name, title in columns.items() if combine(runs, name) is not None}
        if "eigenvalue" in columns and any(row["singular_values"] for row in runs):
            columns["eigenvalue"] = "singular value"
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
