"""Compile generated modules, and keep them on disk under a hash of all their code.

An entry is built in a private folder, sealed with a checksum and renamed into place, so no process sees half of
one. Machine code is never loaded unless its checksum holds. Whatever goes wrong with the cache only costs time.
"""

import contextlib
import hashlib
import os
import shutil
import sys
import tempfile
import threading
from functools import lru_cache
from pathlib import Path
from types import ModuleType

from fe2kind_cli.compiler.special import link

_SEAL = "checksum"
_lock = threading.Lock()


def cache_folder() -> Path:
    if os.environ.get("FE2KIND_CACHE"):
        return Path(os.environ["FE2KIND_CACHE"])
    from platformdirs import user_cache_path

    return user_cache_path("fe2kind", appauthor=False)


def _checksum(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        if path.is_file() and path.name != _SEAL:
            digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()


def _run(name: str, source: str, folder: Path | None) -> ModuleType:
    """Execute generated source, which compiles on the way. Without a folder nothing is read or written."""
    from llvmlite import binding
    from numba import config

    module = sys.modules[name] = ModuleType(name)
    module.__dict__["CACHE"] = folder is not None
    elsewhere, config.CACHE_DIR = config.CACHE_DIR, ""  # keep Numba's files beside the source, under the seal
    # Two vectors at a time hide the exponential's long chain of dependent steps; LLVM by itself takes one.
    binding.set_option("fe2kind", "-force-vector-interleave=2")
    try:
        exec(compile(source, str(folder / f"{name}.py") if folder else f"<{name}>", "exec"), module.__dict__)
    finally:
        config.CACHE_DIR = elsewhere
        binding.set_option("fe2kind", "-force-vector-interleave=0")
    return module


def _build(name: str, source: str, entry: Path) -> ModuleType:
    entry.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    private = Path(tempfile.mkdtemp(prefix="building-", dir=entry.parent))
    try:
        (private / f"{name}.py").write_text(source, encoding="utf-8")
        module = _run(name, source, private)
        with contextlib.suppress(OSError):  # another process may have been quicker
            (private / _SEAL).write_text(_checksum(private))
            private.rename(entry)
        return module
    finally:
        shutil.rmtree(private, ignore_errors=True)


@lru_cache(maxsize=64)
def load(source: str) -> ModuleType:
    """The module for generated source, whose functions are declared with signatures and `cache=CACHE`."""
    import numba
    from llvmlite import binding

    toolchain = (
        f"{numba.__version__} {sys.version} {binding.get_host_cpu_name()} {binding.get_host_cpu_features().flatten()}"
    )
    name = "fe2kind_" + hashlib.sha256((toolchain + source).encode()).hexdigest()[:24]
    with _lock:
        link(source)
        with contextlib.suppress(Exception):
            entry = cache_folder() / name
            if entry.exists():
                with contextlib.suppress(Exception):
                    if (entry / _SEAL).read_text() == _checksum(entry):
                        return _run(name, source, entry)
                shutil.rmtree(entry, ignore_errors=True)
            return _build(name, source, entry)
        return _run(name, source, None)
