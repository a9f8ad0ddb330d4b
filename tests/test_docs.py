"""Run the manual. A `text` block right after a command has lines that it prints; any other is not run."""

import os
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
import yaml

from fe2kind_cli.registry import PROBLEMS, SOLVERS
from tests.conftest import ROOT

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


NUMBER = re.compile(r"(?<![\w.\[])(-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?)(?: ± (\d[\d.]*(?:e[-+]?\d+)?))?")
ERRORS_VARY = 10  # times, between machines: an estimate of rounding is itself rounding


def blocks(page):
    """Each one's language and text, and what it is said to print."""
    pattern = r"^```(yaml|sh|python)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    return re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def numbers_agree(shown, printed):
    """Within their errors, or else to the last digit that is shown."""
    (value, error), (other, other_error) = (
        [float(text.replace(",", "") or 0) for text in one] for one in (shown, printed)
    )
    if error:
        return abs(value - other) <= 2 * (error + other_error) and other_error <= ERRORS_VARY * error
    is_whole = shown[0].replace(",", "").lstrip("-").isdigit()
    return abs(value - other) <= (0 if is_whole else 1.01 * 10.0 ** Decimal(shown[0]).as_tuple().exponent)


def lines_agree(shown, printed):
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    if shown.startswith("relative error"):
        return 1 / ERRORS_VARY <= float(printed.split()[-1]) / float(shown.split()[-1]) <= ERRORS_VARY
    return all(map(numbers_agree, NUMBER.findall(shown), NUMBER.findall(printed)))


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("mean 0.6384 ± 2e-04 (3 runs, 1.26%)", True),
        ("mean 0.6394 ± 2e-04 (3 runs, 1.25%)", False),
        ("mean 0.6383 ± 0.1 (3 runs, 1.25%)", False),
        ("mean 0.6383 ± 1e-04 (4 runs, 1.25%)", False),
        ("mean 0.6383 ± 1e-04 (3 runs, 1.28%)", False),
        ("mass 0.6383 ± 1e-04 (3 runs, 1.25%)", False),
    ],
)
def test_a_wrong_number_in_the_manual_would_be_seen(printed, agrees):
    assert lines_agree("mean  0.6383 ± 1e-04 (3 runs, 1.25%)", printed) == agrees


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path):
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text, shown in blocks(page):
        if language == "yaml":
            (tmp_path / re.match(r"# (\S+\.yaml)", text)[1]).write_text(text, "utf-8")
            continue
        command = ["bash", "-euo", "pipefail", "-c", text] if language == "sh" else [sys.executable, "-c", text]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, text + done.stderr
        printed = iter(done.stdout.splitlines())
        for line in filter(None, shown.splitlines()):
            assert any(lines_agree(line, other) for other in printed), f"{line}\nis not in\n{done.stdout}"


def test_the_gallery_shows_the_examples_that_init_writes():
    configs = [text for language, text, _ in blocks(ROOT / "docs" / "gallery.md") if language == "yaml"]
    assert len(configs) > 8
    for text in configs:
        assert yaml.safe_load(text) == yaml.safe_load((ROOT / "configs/examples" / text.split()[1]).read_text("utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_setting_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    models = [registry[name] for registry in (PROBLEMS, SOLVERS) for name in registry.built_in]
    assert [key for model in models for key in model.spellings().values() if f"`{key}`" not in manual] == []
