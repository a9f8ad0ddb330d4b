"""Put stored results side by side, without solving them again."""

from collections import Counter
from pathlib import Path

from fe2kind_cli.config.plan import digest
from fe2kind_cli.errors import InputError
from fe2kind_cli.experiment.backlog import refuse_replacing
from fe2kind_cli.experiment.options import Options
from fe2kind_cli.experiment.runner import write_experiment
from fe2kind_cli.experiment.worker import errors_of
from fe2kind_cli.results import store
from fe2kind_cli.results.folder import Folder
from fe2kind_cli.results.outcome import Row
from fe2kind_cli.results.store import Stored
from fe2kind_cli.settings import fold


def _merged(paths: list[Path], names: list[str] | None) -> tuple[list[Row], list[Stored]]:
    sources = [store.read(path) for path in paths]
    uses = Counter(label for source in sources for label in {row["label"] for row in source.rows})
    short = [path.resolve().name for path in paths]
    tags = short if len(set(short)) == len(short) else [str(path) for path in paths]
    alike = len({digest(source.rows[0].outcome.problem) for source in sources}) == 1
    rows = []
    for index, (tag, source) in enumerate(zip(tags, sources, strict=True)):
        for row in source.rows:
            if names is not None and row["label"] not in names and row["solver"] not in map(fold, names):
                continue
            if source.single and row["reference"] is None:
                row.outcome.record |= errors_of(
                    row.outcome.solution(), row.outcome.solved_problem()[0], with_reference=True
                )
            label = row["label"] if alike and uses[row["label"]] == 1 else f"{row['label']} ({tag})"
            rows.append(Row(row.identity | {"label": label, "key": f"{index}-{row['key']}"}, row.outcome))
    if not rows:
        raise InputError("none of the stored runs is by a solver that --solvers names.")
    return rows, sources


def compare_folders(
    paths: list[Path], names: list[str] | None, output: Path | None, options: Options
) -> tuple[Stored, Path]:
    """The comparison is stored in a folder of its own, so that its sources stay as they are."""
    rows, sources = _merged(paths, names)
    for note in filter(None, (source.note for source in sources)):
        options.notify(note)
    if len({digest(source.rows[0].outcome.problem) for source in sources}) > 1:
        options.notify("These results are of different equations; each is measured against its own solution.")
    config = {"compared": [str(path) for path in paths]} | (
        {"figure": sources[0].config.get("figure")} if len(paths) == 1 else {}
    )
    stored, fingerprint = Stored(config, rows, single=False), digest([str(path.resolve()) for path in paths])
    folder = Folder(output or Path("outputs") / "-".join(["compare", *(path.resolve().name for path in paths)])[:100])
    if any(folder.path.resolve() == path.resolve() for path in paths):
        raise InputError(f"{folder.path} is one of the results being compared. Give --out another folder.")
    with folder.locked():
        summary = folder.summary()
        if summary is not None and summary["fingerprint"] != fingerprint and not options.force:
            raise refuse_replacing(folder.path)
        outcomes = {row["key"]: row.outcome for row in rows}
        stored.written = write_experiment(folder, "comparison", fingerprint, stored, outcomes, options)
    return stored, folder.path
