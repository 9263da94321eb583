"""Building prsav, and using an installed copy as a stranger would."""

import os
import shutil
import sys
from contextlib import contextmanager

from launching import ROOT, launch
from PIL import Image

# Root ignores file modes, unless it gives up the capability to.
HEEDING_MODES = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []


def succeed(*command, timeout=900, **options):
    done = launch(command, timeout=timeout, **options)
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-4000:]
    return done


def build(folder):
    """Copy the checkout to a repository in folder/source. Return the sdist, and the wheel that is built from that."""
    listed = succeed("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout
    for name in listed.split("\0"):
        if (ROOT / name).is_file() or (ROOT / name).is_symlink():
            (folder / "source" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / "source" / name, follow_symlinks=False)
    git = ["git", "-C", folder / "source", "-c", "user.name=prsav", "-c", "user.email=prsav@localhost"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Release"]):
        succeed(*git, *command)
    succeed(sys.executable, "-m", "build", "--outdir", folder, folder / "source")
    return next(folder.glob("*.tar.gz")), next(folder.glob("*.whl"))


@contextmanager
def read_only(venv):
    succeed("chmod", "-R", "a-w", venv)
    try:
        assert launch([*HEEDING_MODES, "touch", venv / "probe"]).returncode != 0
        yield
    finally:
        succeed("chmod", "-R", "u+w", venv)


def as_stranger(folder):
    """The options of a command that knows nothing of the checkout, and has a home of its own."""
    homes = {"HOME": folder, "XDG_CACHE_HOME": folder / "cache", "PYTHONPYCACHEPREFIX": folder / "bytecode"}
    return {"cwd": folder, "PYTHONPATH": "", "PRSAV_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "", **homes}


def new_run_and_plot(venv, folder, ranks=1):
    prsav, options = [*HEEDING_MODES, venv / "bin/prsav"], as_stranger(folder)
    case = f"{venv.name}.toml"
    with read_only(venv):
        succeed(*prsav, "new", "cahn-hilliard", "--out", case, **options)
        done = succeed(*prsav, "run", case, "--set", "time.end=0.05", ranks=ranks, **options)
        assert f"on {ranks} rank" in done.stdout and "Finished" in done.stdout and not done.stderr
        succeed(*prsav, "plot", f"runs/{venv.name}", **options)
    pictures = list((folder / "runs" / venv.name).rglob("*.png"))
    assert len(pictures) > 1
    for path in pictures:
        with Image.open(path) as picture:
            assert len(picture.convert("L").getcolors()) > 50
