"""The shipped configs, which `init` copies."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def template_names() -> dict[str, Path]:
    """A wheel carries the configs inside the package; a checkout has them beside it."""
    root = _PACKAGE / "templates" if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent / "configs"
    return {path.stem: path for pattern in ("*.yaml", "*/*.yaml") for path in sorted(root.glob(pattern))}
