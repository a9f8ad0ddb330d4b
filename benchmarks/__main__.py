"""`python -m benchmarks [NAME ...]` prints Markdown tables, and draws into outputs/benchmarks."""

import importlib
import platform
import sys

from fe2kind_cli.host import available_threads

NAMES = (
    "trust",
    "questions",
    "nonlinear",
    "draws",
    "systems",
    "fields",
    "start",
    "simulation",
    "drift",
    "scaling",
    "accuracy",
    "algorithm1",
    "eigenpairs",
    "coverage",
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"unknown benchmark {', '.join(sorted(unknown))}; choose from {', '.join(NAMES)}")
    print(f"{platform.machine()}, {available_threads()} cores, Python {platform.python_version()}")
    for name in names or NAMES:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n## {name}\n\n{module.__doc__}\n", flush=True)
        module.main()


if __name__ == "__main__":
    main(sys.argv[1:])
