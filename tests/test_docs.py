"""The manual's commands and code run, in the order in which a reader meets them, and its lists are whole."""

import re
import shlex
import signal
import sys
import tomllib
from pathlib import Path

import pytest
import typer
from launching import ROOT, launch
from launching import prsav as command
from typer.testing import CliRunner

import prsav
from prsav.case.tables import KEYS
from prsav.cli.app import app
from prsav.expressions.functions import FUNCTIONS
from prsav.physics import Coupling

PAGES = ["CONTRIBUTING.md", "docs/gallery/index.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
#: Commands that install, or need a cluster. The tests in release/ and slurm/ run their like.
RUN_ELSEWHERE = r"(CC=mpicc .*)?pip install |conda |module load |source \.venv/|prsav sweep .* --slurm"
NUMBER = r"\d+\.?\d*(?:e[-+]?\d+)?"


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page):
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text_of(page))


def run_line(line):
    """What it prints. make only plans its work, and Slurm's launchers give way to mpirun."""
    line = line.strip().replace(".venv/bin/prsav", "prsav").replace("$SCRATCH", ".")
    line = re.sub(r"^srun (--\S+ )*", "mpirun -n 2 ", line)
    line = re.sub(r"^sbatch jobs/run\.sbatch ", "prsav run --max-steps 1 ", line)
    if re.match(RUN_ELSEWHERE, line):
        return ""
    words = shlex.split(line, comments=True)
    if words[0] == "make":
        done = launch([*words, "--dry-run"], cwd=ROOT)
    elif words[0] == "mpirun":
        done = command(*words[4:], ranks=2)
    else:
        assert words[0] == "prsav", f"no test runs this: {line}"
        done = CliRunner().invoke(app, words[1:], catch_exceptions=False)
    status, said = done.returncode if hasattr(done, "returncode") else done.exit_code, done.stdout + done.stderr
    assert status == (75 if "--max-steps" in words else 0) and "prsav: warning" not in said, f"{line}\n{said}"
    return said


def assert_was_printed(expected, printed):
    def parts(line):
        return re.sub(NUMBER, "#", line).split(), [float(each) for each in re.findall(NUMBER, line)]

    lines = list(map(parts, printed.splitlines()))
    for words, numbers in map(parts, expected.splitlines()):
        assert (words, pytest.approx(numbers, rel=0.01)) in lines, printed


def merged(tables, changes):
    """A table with a name is a whole model, so it replaces the one before."""
    if not (isinstance(tables, dict) and isinstance(changes, dict)) or "name" in changes:
        return changes
    return tables | {key: merged(tables.get(key), value) for key, value in changes.items()}


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGUSR1)}
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler or signal.SIG_DFL)


@pytest.mark.parametrize("page", ["README.md", *(pytest.param(page, marks=pytest.mark.validation) for page in PAGES)])
def test_a_page_runs(page, empty_folder, capsys):
    """A TOML block whose first line is '# NAME.toml' is saved so. Any other changes the last such case.

    A text block is part of what the block before it prints.
    """
    names, case, printed = {"Coupling": Coupling}, ROOT / "examples/demo.toml", ""
    for language, block in blocks(page):
        if language == "python":
            exec(compile(block, page, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = "".join(map(run_line, block.replace("\\\n", " ").splitlines()))
        elif language == "toml":
            if named := re.match(r"# (\S+\.toml)\n", block):
                case = Path(named[1])
                case.write_text(block, "utf-8")
            tables, changes = tomllib.loads(case.read_text("utf-8")), tomllib.loads(block)
            tables = merged(tables, changes) | ({"initial": changes["initial"]} if "initial" in changes else {})
            assert prsav.Case(case, tables).run(max_steps=3).step == 3
        elif language == "text":
            assert_was_printed(block, printed)
        else:
            assert language == "math", f"no test runs a block of {language!r}"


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


def test_every_command_and_option_is_documented():
    commands = typer.main.get_command(app).commands
    options = {option for each in commands.values() for parameter in each.params for option in parameter.opts}
    assert {name for name in commands if f"`prsav {name}" not in text_of("docs/commands.md")} == set()
    pages = "".join(text_of(f"docs/{page}.md") for page in ("commands", "analysis", "sweeps"))
    assert {option for option in options if option.startswith("--") and f"`{option}" not in pages} == set()


def test_the_messages_that_the_manual_explains_are_real():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "prsav").rglob("*.py"))
    quoted = re.findall(r'(?m)^\| [^|"]*"(.+?)"', text_of("docs/troubleshooting.md"))
    assert len(quoted) > 10 and [part for each in quoted for part in each.split(" … ") if part not in source] == []


def test_the_command_prints_every_page_of_the_index():
    listed = [line.split()[0] for line in run_line("prsav manual").partition("\n\n")[0].splitlines()]
    assert {f"docs/{name}.md" for name in listed} == set(PAGES) - {"CONTRIBUTING.md", "docs/index.md"}
    for name in listed:
        assert run_line(f"prsav manual {name}") == text_of(f"docs/{name}.md") + "\n"
    with pytest.raises(prsav.InputError, match="did you mean 'grid'"):
        run_line("prsav manual grids")


def test_the_version_is_the_same_everywhere():
    assert tomllib.loads(text_of("pyproject.toml"))["project"]["version"] == prsav.__version__
    assert f"\nversion: {prsav.__version__}\n" in text_of("CITATION.cff")


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]:
        prose = re.sub(r"(?ms)^```.*?^```|`[^`\n]*`", "", page.read_text("utf-8"))
        for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
                assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings], page.name
