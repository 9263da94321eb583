"""The manual's commands and code run, in the order in which a reader meets them, and its lists are whole."""

import re
import shlex
import signal
import sys
import tomllib
from pathlib import Path

import pytest
from launching import ROOT, launch
from launching import prsav as command
from typer.testing import CliRunner

import prsav
from prsav.case.tables import KEYS
from prsav.cli.app import app
from prsav.expressions.functions import FUNCTIONS

PAGES = (
    "README.md",
    "docs/tutorial.md",
    "docs/case-files.md",
    "docs/python-api.md",
    "docs/driven.md",
    "docs/mechanics.md",
    "docs/grains.md",
    "docs/measuring.md",
    "docs/sweeps.md",
)


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page):
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text_of(page))


def run_line(line):
    """Only prsav's own commands are run: not make, pip or sbatch."""
    found = re.fullmatch(r"(?:mpirun -n (\d+) )?(?:\.venv/bin/)?prsav (.*)", line.strip())
    if not found:
        return
    arguments = shlex.split(found[2], comments=True)
    if found[1]:
        done = command(*arguments, ranks=min(2, int(found[1])))
        status, said = done.returncode, done.stdout + done.stderr
    else:
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        status, said = done.exit_code, done.output
    assert status == (75 if "--max-steps" in arguments else 0), f"{line}\n{said}"
    assert "warning" not in said


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGUSR1)}
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler or signal.SIG_DFL)


@pytest.mark.parametrize("page", PAGES)
def test_a_page_runs(page, empty_folder):
    """A TOML block whose first line is '# NAME.toml' is saved so. Any other changes the last such case."""
    names, case = {}, ROOT / "examples/demo.toml"
    for language, block in blocks(page):
        if language == "python":
            exec(compile(block, page, "exec"), names)
        elif language == "sh":
            for line in block.replace("\\\n", " ").splitlines():
                run_line(line)
        elif language == "toml":
            if named := re.match(r"# (\S+\.toml)\n", block):
                case = Path(named[1])
                case.write_text(block, "utf-8")
            prsav.Case(case, tomllib.loads(block))


def test_the_first_script_runs_under_mpirun(tmp_path):
    script = blocks("docs/python-api.md")[0][1]
    done = launch([sys.executable, "-W", "error::UserWarning", "-c", script], ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["spinodal.png"]


def words_in_code(page):
    prose = re.sub(r"(?ms)^```.*?^```", "", text_of(page))
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]*)`", prose))))


def test_every_key_and_function_is_documented():
    wanted = {key for keys in KEYS.values() for key in keys} | {name for name in FUNCTIONS if name[:3] != "arc"}
    wanted |= {*prsav.Field.model_fields, *prsav.Penalty.model_fields, *prsav.Schedule.model_fields}
    wanted |= {*prsav.Elasticity.model_fields, *prsav.Flow.model_fields, *prsav.Wall.model_fields}
    assert wanted - words_in_code("docs/case-files.md") == set()


def test_every_public_name_is_documented():
    members = [*vars(prsav.Simulation), *vars(prsav.Result), *prsav.Result.__annotations__, *vars(prsav.Case)]
    wanted = {*prsav.__all__, *(name for name in members if not name.startswith("_"))}
    assert wanted - words_in_code("docs/python-api.md") == set()


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        prose = re.sub(r"(?ms)^```.*?^```|`[^`\n]*`", "", page.read_text("utf-8"))
        for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
                assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings], page.name
