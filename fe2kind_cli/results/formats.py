"""The bytes of each kind of file in the store."""

import csv
import io
import json
import platform
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from fe2kind_cli.arrays import Floats
from fe2kind_cli.results.folder import FORMAT_VERSION, damaged
from fe2kind_cli.results.outcome import Outcome, Row
from fe2kind_cli.version import __version__


@cache
def _versions() -> dict[str, str]:
    return {"fe2kind": __version__, "python": platform.python_version()} | {
        n: metadata.version(n) for n in ("numpy", "scipy", "numba")
    }


def summary_bytes(
    kind: str, fingerprint: str, config: dict[str, Any], files: Iterable[str], body: dict[str, Any]
) -> bytes:
    provenance = {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "platform": platform.platform(),
        **_versions(),
    }
    head = {"written_by": "fe2kind", "format_version": FORMAT_VERSION, "kind": kind}
    tail = {"fingerprint": fingerprint, "files": sorted(files), "provenance": provenance, "config": config}
    return (json.dumps(head | body | tail, indent=1, allow_nan=False) + "\n").encode()


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> yaml.ScalarNode:
        # Quotes keep text such as 1e3 from coming back as a number.
        return self.represent_scalar("tag:yaml.org,2002:str", data, style="'" if data[:1] in "+-.0123456789" else None)

    def represent_list(self, data: Iterable[Any]) -> yaml.SequenceNode:
        return self.represent_sequence(
            "tag:yaml.org,2002:seq", data, flow_style=not any(isinstance(i, dict) for i in data)
        )


_Dumper.add_representer(str, _Dumper.represent_str)
_Dumper.add_representer(list, _Dumper.represent_list)


def config_bytes(config: dict[str, Any]) -> bytes:
    return yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=110).encode()


def npz_bytes(arrays: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def read_npz(path: Path) -> dict[str, Floats]:
    try:
        with np.load(path, allow_pickle=False) as archive:
            return {name: archive[name] for name in archive.files}
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        raise damaged(
            path, "it is missing" if isinstance(error, FileNotFoundError) else "it is not a whole NPZ file"
        ) from None


def outcomes_bytes(outcomes: dict[str, Outcome], rows: Sequence[Row] = ()) -> bytes:
    """Many runs in two entries: a JSON index, and all their arrays end to end."""
    problems: dict[str, int] = {}
    runs, parts, offset = {}, [np.empty(0)], 0
    for key, outcome in outcomes.items():
        places = {}
        for name, values in outcome.arrays.items():
            places[name] = {"offset": offset, "shape": values.shape, "dtype": values.dtype.name}
            flat = np.ascontiguousarray(values).ravel()
            parts.append(flat.view(float) if np.iscomplexobj(flat) else flat)  # real and imaginary parts in turn
            offset += parts[-1].size
        problem = problems.setdefault(json.dumps(outcome.problem), len(problems))
        runs[key] = {"problem": problem, "record": outcome.record, "arrays": places}
    index = {"problems": [json.loads(text) for text in problems], "runs": runs, "rows": [row.identity for row in rows]}
    return npz_bytes(
        {"index": np.frombuffer(json.dumps(index, allow_nan=False).encode(), np.uint8), "data": np.concatenate(parts)}
    )


def _array_at(data: Floats, place: dict[str, Any]) -> Floats:
    numbers, size = data[place["offset"] :], int(np.prod(place["shape"]))
    flat = numbers[: 2 * size].view(complex) if place["dtype"].startswith("complex") else numbers[:size]
    return flat.reshape(place["shape"]).astype(place["dtype"], copy=False)


def read_outcomes(path: Path) -> tuple[dict[str, Outcome], list[Row]]:
    stored = read_npz(path)
    try:
        index, outcomes = json.loads(stored["index"].tobytes()), {}
        for key, run in index["runs"].items():
            arrays = {name: _array_at(stored["data"], place) for name, place in run["arrays"].items()}
            outcomes[key] = Outcome(index["problems"][run["problem"]], run["record"], arrays)
        return outcomes, [Row(identity, outcomes[identity["key"]]) for identity in index["rows"]]
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise damaged(path, f"its index does not fit: {error!r}") from None


def csv_text(header: Sequence[str] | None, rows: Iterable[Iterable[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@") else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [inert(cell) for cell in row] for row in [*([header] if header else []), *rows]
    )
    return text.getvalue()
