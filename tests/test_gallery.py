"""Every example is listed, can be written by 'prsav new', and has a page that is true of it."""

import json
import re
import sys

import pytest
from launching import ROOT
from typer.testing import CliRunner

import prsav
from prsav.cli.app import app
from prsav.cli.examples import examples

sys.path.append(str(ROOT))
from gallery.entries import ENTRIES, PAGES, TIMES
from gallery.pages import pages

SECONDS = json.loads(TIMES.read_text())


def new(*arguments):
    return CliRunner().invoke(app, ["new", *arguments], catch_exceptions=False).stdout


def test_every_file_is_listed():
    files = [path for path in (ROOT / "examples").rglob("*") if path.suffix in (".toml", ".ipynb")]
    listed = re.findall(r"(?m)^  (\S+)  ", new())
    assert sorted(listed) == sorted(path.relative_to(ROOT / "examples").with_suffix("").as_posix() for path in files)


def test_the_commands_of_each_page_write_the_case_that_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for entry in ENTRIES.values():
        blocks = dict(re.findall(r"(?ms)^```(\w*)\n(.*?)^```", (PAGES / f"{entry.stem}.md").read_text("utf-8")))
        write, run = blocks["sh"].splitlines()
        assert new(*write.split()[2:]).endswith(f"Run it with:  {run}\n")
        assert (tmp_path / run.split()[-1]).read_text("utf-8") == blocks["toml"]


@pytest.mark.parametrize(
    ("typed", "written"),
    [
        ("Cahn_Hilliard", "cahn-hilliard.toml"),
        ("dendrite.toml", "dendrite.toml"),
        ("paper-diblock", "paper-diblock.toml"),
        ("energy-to-figure", "energy-to-figure.ipynb"),
    ],
)
def test_other_spellings_of_a_name(typed, written, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    new(typed)
    assert [path.name for path in tmp_path.iterdir()] == [written]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["dendrit"], "did you mean 'dendrite'"), (["../pyproject"], "lists them"), (["--out=a"], "needs an example")],
)
def test_a_wrong_name_is_refused(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(prsav.InputError, match=message):
        new(*arguments)
    assert not list(tmp_path.iterdir())


def test_the_pages_are_up_to_date():
    """If this fails, run 'make gallery ONLY=--pages'."""
    assert {path.name: path.read_text("utf-8") for path in PAGES.glob("*.md")} == pages(SECONDS)


def test_each_check_is_made_where_its_page_says():
    for name, entry in ENTRIES.items():
        source = (ROOT / entry.checked_in).read_text("utf-8")
        assert name.removeprefix("paper/").removesuffix("-refinement") in source, name


def test_a_long_example_says_how_long_it_takes():
    long = [name for name, seconds in SECONDS.items() if seconds > 60]
    assert long and [name for name in long if " minutes" not in examples()[name].path.read_text("utf-8")] == []


def test_the_pictures_are_small():
    assert max(path.stat().st_size for path in (PAGES / "images").iterdir()) < 60_000
