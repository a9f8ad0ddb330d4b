"""The commands' signatures. Their work is imported late, so that --help and tab completion are quick."""

import atexit
import gc
import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fe2kind_cli.cli import streams, terminal
from fe2kind_cli.cli.templates import template_names
from fe2kind_cli.errors import Fe2kindError
from fe2kind_cli.version import __version__

_YOUNG_OBJECTS = 10_000  # between two collections: at Python's 700, they slow the imports down

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class ImageFormat(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


def _be_quiet(quiet: bool) -> bool:
    terminal.State.quiet |= quiet
    return quiet


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fe2kind {__version__}")
        raise typer.Exit


ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML file, or - for standard input.")]
ResultPath = Annotated[Path, typer.Argument(metavar="DIR", help="A stored result's folder.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Where to store the result.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Override a setting. May be repeated.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one line of JSON per run.")]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", "-j", min=1, max=1024, metavar="N", help="Workers, or threads for one run. Default: all cores."
    ),
]
Force = Annotated[bool, typer.Option("--force", help="Replace what is stored there.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run an experiment on this Dask cluster.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="List what would run, and write nothing.")]
NoFigure = Annotated[bool, typer.Option("--no-figure", help="Draw no figure; `plot` can do that later.")]
Quiet = Annotated[
    bool,
    typer.Option("--quiet", "-q", callback=_be_quiet, help="No progress and no notes; warnings and errors remain."),
]
RunIndex = Annotated[
    int | None,
    typer.Option("--run", min=1, metavar="N", help="Which run of an experiment: its row in runs.csv, from 1."),
]
StateName = Annotated[str | None, typer.Option("--state", metavar="NAME", help="Which state of a system.")]


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
    quiet: Quiet = False,
) -> None:
    """Solve Fredholm integral equations of the second kind, u(x) = φ(x) + λ ∫ k(x, y) u(y) dy.

    Start with:  fe2kind init formula  and then  fe2kind run formula.yaml
    """


@app.command()
def run(
    config: ConfigPath,
    out: Out = None,
    settings: Settings = None,
    as_json: Json = False,
    jobs: Jobs = None,
    force: Force = False,
    scheduler: Scheduler = None,
    dry_run: DryRun = False,
    no_figure: NoFigure = False,
    quiet: Quiet = False,
) -> None:
    """Solve an equation or run an experiment, and store the result."""
    from fe2kind_cli.cli import solving

    style = "json" if as_json else "table"
    request = solving.Request(out, settings or [], style, jobs, force, scheduler, dry_run, not no_figure)
    raise typer.Exit(solving.run(config, request))


@app.command()
def compare(
    sources: Annotated[list[Path], typer.Argument(metavar="CONFIG|DIR...", help="Configs to run, or stored results.")],
    solvers: Annotated[
        str | None, typer.Option("--solvers", metavar="A,B", help="Only these solvers or labels.")
    ] = None,
    out: Out = None,
    settings: Settings = None,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print a row of CSV per run.")] = False,
    jobs: Jobs = None,
    force: Force = False,
    scheduler: Scheduler = None,
    dry_run: DryRun = False,
    no_figure: NoFigure = False,
    quiet: Quiet = False,
) -> None:
    """Put solvers side by side: a table, runs.csv and a figure."""
    from fe2kind_cli.cli import solving

    if as_json and as_csv:
        raise typer.BadParameter("give --json or --csv, not both.")
    style = "json" if as_json else "csv" if as_csv else "table"
    names = None if solvers is None else [name.strip() for name in solvers.split(",")]
    request = solving.Request(out, settings or [], style, jobs, force, scheduler, dry_run, not no_figure)
    raise typer.Exit(solving.compare(sources, names, request))


@app.command()
def plot(
    folder: ResultPath,
    out: Annotated[Path | None, typer.Option("--out", metavar="PATH", help="A file or a folder. Default: DIR.")] = None,
    file_format: Annotated[
        ImageFormat | None, typer.Option("--format", case_sensitive=False, help="Default: from --out, or png.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that fe2kind did not draw.")] = False,
    kernel: Annotated[bool, typer.Option("--kernel", help="Draw the kernel itself, as a heat map.")] = False,
    run_index: RunIndex = None,
    quiet: Quiet = False,
) -> None:
    """Redraw a stored result's figure, without solving."""
    from fe2kind_cli.cli import reading

    reading.plot(folder, out, file_format and file_format.value, force, kernel, run_index)


@app.command("eval")
def evaluate(
    folder: ResultPath,
    at: Annotated[
        str | None, typer.Option("--at", metavar="0,0.5", help="Points. Default: a table on standard input.")
    ] = None,
    mode: Annotated[int, typer.Option("--mode", metavar="J", help="Which eigenfunction, from 1.")] = 1,
    columns: Annotated[
        str | None, typer.Option("--columns", metavar="A,B", help="The table's columns, by name or number.")
    ] = None,
    left: Annotated[bool, typer.Option("--left", help="The left eigenfunction v, with ∫v u = 1.")] = False,
    state: StateName = None,
    run_index: RunIndex = None,
    quiet: Quiet = False,
) -> None:
    """Evaluate a stored solution at points, and print CSV."""
    from fe2kind_cli.cli import reading

    solution = reading.solution_in(folder, run_index)
    reading.evaluate(solution, at, mode, None if columns is None else columns.split(","), state, left)


@app.command()
def sample(
    folder: ResultPath,
    count: Annotated[
        int | None, typer.Option("-n", "--count", min=0, metavar="N", help="How many. Default: 1000, or 10 in a .vtu.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="A .csv, or a .vtu of fields. Default: standard output."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    seed: Annotated[
        int | None, typer.Option("--seed", min=0, metavar="S", help="Default: fresh draws each time.")
    ] = None,
    points: Annotated[
        int | None, typer.Option("--points", min=2, metavar="N", help="A path's grid points per axis.")
    ] = None,
    state: StateName = None,
    run_index: RunIndex = None,
    quiet: Quiet = False,
) -> None:
    """Draw from a solution, or draw Karhunen–Loève paths or random fields."""
    from fe2kind_cli.cli import reading, sampling

    sampling.sample(reading.solution_in(folder, run_index), count, seed, points, state, out, force)


@app.command("list")
def list_names(quiet: Quiet = False) -> None:
    """List the problems, the solvers and the templates."""
    from fe2kind_cli.cli import authoring

    authoring.list_names()


@app.command()
def init(
    name: Annotated[
        str,
        typer.Argument(
            help="A template from `fe2kind list`.",
            autocompletion=lambda incomplete: [name for name in template_names() if name.startswith(incomplete)],
        ),
    ] = "formula",
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Default: NAME.yaml; - for standard output.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    quiet: Quiet = False,
) -> None:
    """Write a commented config to start from."""
    from fe2kind_cli.cli import authoring

    authoring.init(name, out, force)


@app.command()
def check(config: ConfigPath, settings: Settings = None, quiet: Quiet = False) -> None:
    """Validate a config, and print its equation as understood."""
    from fe2kind_cli.cli import authoring

    authoring.check(config, settings or [])


@app.command()
def schema(quiet: Quiet = False) -> None:
    """Print a JSON Schema of configs, for editors."""
    import json

    from fe2kind_cli.config.schema import config_schema

    print(json.dumps(config_schema(), indent=2))


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # solves use one BLAS thread, so do not start more
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # nor is there any need to collect at the end
    streams.prepare()
    streams.end_tidily_on_signals()
    try:
        try:
            app(prog_name="fe2kind")
        finally:
            sys.stdout.flush()
    except Fe2kindError as error:
        terminal.error(str(error))
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        streams.abandon_stdout()
        if streams.is_closed_pipe(error):
            sys.exit(0)
        terminal.error(f"{error.filename or 'the output'}: {error.strerror or error}.")
        sys.exit(1)
