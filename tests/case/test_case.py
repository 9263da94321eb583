"""Case files as people type and save them, and --set."""

import codecs
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import prsav as command

import prsav
from prsav.case.reading import parse_assignment
from prsav.case.tables import KEYS
from prsav.parallel import Team

CLEAN = """\
# A mixture, at 25 °C – in µm
[model]
name = "cahn-hilliard"
epsilon = 0.5

[grid]
shape = [16, 16]
size = ["2*pi", "2*pi"]

[initial]
phi = "0.1*cos(x)**2 - 0.05"

[time]
end = 0.003
dt = 0.001

[scheme]
name = "rsav-cn"

[output]
snapshots = [0, 1]
"""


def write(folder, content, name="case.toml"):
    path = folder / name
    Team().on_root(lambda: path.write_bytes(content if isinstance(content, bytes) else content.encode()))
    return path


def edited(*changes):
    text = CLEAN
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def with_set(path, *assignments):
    return prsav.Case(path, dict(map(parse_assignment, assignments)))


def meaning(case):
    tables = case.setup.as_tables() | {"initial": None}
    with case.simulation() as simulation:
        return tables, case.goal.as_table(), case.outputs.as_table(), simulation.field().tobytes()


def refusal(path, *assignments):
    with pytest.raises(prsav.InputError) as caught:
        with_set(path, *assignments).run(path.parent / "out")
    assert str(caught.value).startswith(f"{path}:")
    assert not (path.parent / "out").exists()
    return str(caught.value)


ACCEPTED = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "latin-1": edited("–", "-").encode("latin-1"),
    "Notepad": codecs.BOM_UTF16_LE + edited("\n", "\r\n").encode("utf-16-le"),
    "code fence": f"```toml\n{CLEAN}```\n",
    "Pi": edited("pi", "Pi"),
    "CR": edited("\n", "\r"),
    "odd spaces": edited(" = ", "\u00a0=\u2009", "[time]", "\t\u200b[time]  ") + "\x1a",
    "underscores": edited("cahn-hilliard", "Cahn_Hilliard", "rsav-cn", "RSAV-CN"),
    "spaces": edited("cahn-hilliard", " Cahn Hilliard", "rsav-cn", "rsav cn"),
    "dash": edited("cahn-hilliard", "Cahn–Hilliard"),
    "counts": edited("[16, 16]", '[16.0, "2^4"]'),
    "quoted numbers": edited("0.001", '"1e-3"', "0.5", '" 1/2 "'),
    "typography": edited("**2 - ", "^2 − ", "2*pi", "2×π"),
    "one size": edited('["2*pi", "2*pi"]', '"2*pi"'),
    "tight lists": edited("[0, 1]", "[0,1]", "[16, 16]", "[16,16]"),
    "times in any order": edited("[0, 1]", "[1, 0]"),
}


@pytest.mark.parametrize("form", ACCEPTED)
def test_a_variant_means_what_the_clean_file_does(form, tmp_path):
    clean = prsav.Case(write(tmp_path, CLEAN, "clean.toml"))
    assert meaning(prsav.Case(write(tmp_path, ACCEPTED[form]))) == meaning(clean)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("epsilon", "epsilom", "model.epsilom: unknown key; did you mean 'epsilon'?"),
        ("cahn-hilliard", "cahn-hillard", "model.name: unknown name 'cahn-hillard'; did you mean 'cahn-hilliard'?"),
        ("rsav-cn", "rsav-bdf3", "scheme.name: unknown name 'rsav-bdf3'; did you mean 'rsav-bdf2'?"),
        ("[output]", "[outputs]", "outputs: unknown table; did you mean 'output'?"),
        ("phi =", "Phi =", "initial.Phi: unknown key; did you mean 'phi'?"),
        ("end =", "ende =", "time.ende: unknown key; did you mean 'end'?"),
        ("[scheme]", "[scheme]\ntolerance = 1", "scheme.tolerance: unknown key here; it belongs in [time]"),
        ("[model]", "seed = 1\n[model]", "seed: unknown key here; it belongs in [initial]"),
        ("0.5", "0,5", "line 4, 'epsilon = 0,5', is not valid TOML"),
        ("0.5", "0,5", "not a decimal comma"),
        ("0.5", '"0,5"', "model.epsilon: cannot read '0,5': it has a stray comma"),
        ("0.05", "0,05", "initial.phi: cannot read"),
        ("[0, 1]", "[0, 0,5, 1]", "snapshots: '[0, 0,5, 1]' seems to hold a decimal comma"),
        ("[0, 1]", "[0,1,0,5]", "seems to hold a decimal comma"),
        ("[0, 1]", "{ every = 0,5 }", "not a decimal comma"),
        ('["2*pi", "2*pi"]', "[6,28, 6,28]", "grid.size: has 4 entries, but shape has 2"),
        ("0.5", ".5", "a digit on both sides"),
        ('"rsav-cn"', "rsav-cn", "put names and formulas in quotes"),
        ('"rsav-cn"', "“rsav-cn”", "straight quotes"),
        ("[16, 16]", "[16 16]", "commas between"),
        ("[16, 16]", "(16, 16)", "square brackets"),
        ("dt = 0.001", "dt: 0.001", "key = value"),
        ("dt = 0.001", "dt = 0.001\ndt = 1", "each key and each table once"),
        ("0.5", "-0.5", "model.epsilon: must be greater than 0, not -0.5"),
        ("0.5", "nan", "model.epsilon: must be a finite number"),
        ("0.5", "true", "model.epsilon: must be a number"),
        ("0.003", "inf", "time.end: must be a finite number"),
        ("0.003", "00:00:03", "time.end: must be a number"),
        ("0.003", "0.0001", "time.end: 0.0001 is nearer to 0 than to the first step"),
        ("[16, 16]", "[16.5, 16]", "grid.shape[0]: must be a whole number"),
        ("[16, 16]", "[16, 16, 16, 16]", "grid.shape: must have 1 to 3 entries"),
        ("[grid]", "[grid]\norigin = 1e17", "grid.origin: is over 1e9 box lengths"),
        ("[grid]", '[grid]\nfft = "fftw"\nboundary = "no flux"', "grid.fft: 'fftw' works on periodic grids only"),
        ("[16, 16]", '[2, 16]\nfft = "fftw"', "grid.fft: 'fftw' needs at least 3 points along x"),
        ("dt = 0.001", "", "time.dt: is missing, and rsav-cn needs it"),
        ("[time]", "[time]\ntolerance = 1e-3", "time.tolerance: is for rsav-adaptive"),
        ("[scheme]", "[scheme]\neta = 1.0000001", "scheme.eta: must be at most 1, not 1.0000001"),
        ("[scheme]", "[scheme]\ngamma = [1, 2]", "scheme.gamma: has 2 entries, but the energy has 1"),
        ("[scheme]", "[scheme]\ngamma = { psi = 1 }", "scheme.gamma.psi: unknown field; did you mean 'phi'?"),
        ("[scheme]", "[scheme]\nc0 = { phi = 1 }", "scheme.c0: must be a number"),
        ("cos(x)", "cos(z)", "unknown name 'z'"),
        ("cos(x)", "log(x)", "initial.phi: is not finite at x = 0, y = 0"),
        ('"0.1*cos(x)**2 - 0.05"', '"start.npy"', 'for a file, write { file = "..." }'),
        ('"0.1*cos(x)**2 - 0.05"', '{ file = "gone.npy" }', "gone.npy"),
        ('"0.1*cos(x)**2 - 0.05"', "1e200", "initial: the energy of the initial field is not finite"),
        ("[16, 16]", "[1000000, 1000000]", "TB of memory"),
        ("[16, 16]", '["2^62", "2^62"]', "EB of memory"),
        ("[0, 1]", "0.5", "output.snapshots: must be a list of times such as [0.5]"),
        ("[output]", "[output]\nprobes = [[1]]", "output.probes.1:"),
        ("[model]", "format_version = 3\n[model]", "upgrade prsav"),
    ],
)
def test_one_fault_gets_one_line_with_its_cause(old, new, message, tmp_path):
    found = refusal(write(tmp_path, edited(old, new)))
    assert message in found and "\n" not in found


@pytest.mark.parametrize(
    ("content", "message"), [(b"", "model.name: is missing"), (b"\x89HDF\r\n\x1a\n\0\0\x08", "not a text file")]
)
def test_a_file_that_is_no_case(content, message, tmp_path):
    assert message in refusal(write(tmp_path, content))
    assert "is a folder" in refusal(tmp_path)
    assert "cannot be read" in refusal(tmp_path / "gone.toml")


MANY_FAULTS = edited(
    *("0.5", "-1", "[grid]", "[grid]\nboundary = 'wall'\norigin = [0, 0, 0]", "cos(x)", "cso(x)"),
    *("end = 0.003", "end = nan\ntolerance = 0.01", "snapshots", "snapshot"),
)
THEIR_KEYS = {
    *("model.epsilon", "grid.boundary[0]", "grid.origin", "initial.phi"),
    *("time.end", "time.tolerance", "output.snapshot"),
}


def keys_in(message):
    return {line.split(":")[0].strip() for line in message.splitlines()[1:]}


@pytest.mark.every_rank_count
def test_all_faults_are_reported_at_once(shared_path):
    assert keys_in(refusal(write(shared_path, MANY_FAULTS))) == THEIR_KEYS
    text = edited("[16, 16]", "[1e6, 1e6]", "cos(x)", "log(x)", "rsav-cn", "euler")
    assert keys_in(refusal(write(shared_path, text))) == {"grid.shape", "initial.phi", "scheme.name"}


@pytest.mark.every_rank_count
def test_faults_that_show_late_leave_no_folder(shared_path):
    path = write(shared_path, CLEAN)
    one_point = "grid.shape=[37, 37]", "grid.size=37", "initial.phi=1/hypot(x - 3, y - 36)"
    assert "initial.phi: is not finite at x = 3, y = 36" in refusal(path, *one_point)
    assert "output.snapshots: 1e+12 snapshots" in refusal(path, "time.end=1e9", "output.snapshots.steps=1")


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_command_refuses_with_one_message(ranks, tmp_path):
    write(tmp_path, MANY_FAULTS)
    done = command("run", "case.toml", ranks=ranks, cwd=tmp_path)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert all(done.stderr.count(f"{key}:") == 1 for key in THEIR_KEYS)
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


@pytest.mark.parametrize(
    ("assignments", "changes"),
    [
        ([" time.end = 2 "], ("0.003", "2")),
        (["model.epsilon=1/4"], ("0.5", "0.25")),
        (["model.epsilon=π".encode().decode("ascii", "surrogateescape")], ("0.5", '"pi"')),
        (["model.name=Allen Cahn"], ("cahn-hilliard", "allen-cahn")),
        (['scheme.name="sav-cn"'], ("rsav-cn", "sav-cn")),
        (["grid.shape=[12,20]"], ("[16, 16]", "[12, 20]")),
        (["grid.shape.0=12", "grid.shape[1]=20"], ("[16, 16]", "[12, 20]")),
        (["grid.size=[max(1, 2), 4*pi]"], ('["2*pi", "2*pi"]', '[2, "4*pi"]')),
        (["grid.boundary=[periodic,periodic]"], ()),
        (["initial.phi=where(x==0, 0.1, 0)"], ("0.1*cos(x)**2 - 0.05", "0.1*(x < 0.1)")),
        (["output.snapshots={every=pi}"], ("[0, 1]", '{ every = "pi" }')),
        (["output.snapshots.every=1", "output.snapshots.log=5"], ("[0, 1]", "{ log = 5 }")),
        (["output.snapshots=[]"], ("[0, 1]", "[]")),
        (["output.structure_factor=True"], ("[output]", "[output]\nstructure_factor = true")),
        (["output.probes.a=[1,1]", "output.probes.log=[2,2]"], ("[output]", "[output]\nprobes={a=[1,1],log=[2,2]}")),
        (["output.snapshots=", "scheme="], ("[0, 1]", "[0]")),
        (["time.steady=", "output.checkpoints.minutes="], ()),
    ],
)
def test_set_does_what_editing_the_file_would(assignments, changes, tmp_path):
    wanted = prsav.Case(write(tmp_path, edited(*changes), "edited.toml"))
    assert meaning(with_set(write(tmp_path, CLEAN), *assignments)) == meaning(wanted)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("time.end", "write TABLE.KEY=VALUE"),
        ("time..end=1", "write TABLE.KEY=VALUE"),
        ("epsilon=1", "as model.epsilon"),
        ("time.end=0,5", "decimal comma"),
        ("output.snapshots=[0,05]", "output.snapshots"),
        ("time.dtt=", "did you mean 'dt'"),
        ("grid.shape.2=8", "the list has 2 entries"),
        ("grid.shape=8,8", r"a list in \[ \]"),
        ("time.end=1\n[grid]", "time.end: cannot read"),
    ],
)
def test_a_bad_set_is_refused(assignment, message, tmp_path):
    with pytest.raises(prsav.InputError, match=message):
        with_set(write(tmp_path, CLEAN), assignment)


def test_paths_start_from_the_case_file_or_from_home(tmp_path, monkeypatch):
    folder, field = tmp_path / "mes données" / "run 1", np.random.default_rng(0).uniform(-0.1, 0.1, (16, 16))
    folder.mkdir(parents=True)
    np.save(folder.parent / "à 10\u202fh.npy", field)
    monkeypatch.setenv("HOME", str(tmp_path))
    for written in ("../à 10\u202fh.npy", "~/mes données/à 10\u202fh.npy"):
        monkeypatch.chdir(tmp_path)
        write(folder, edited('"0.1*cos(x)**2 - 0.05"', f'{{ file = "{written}" }}'))
        cases = prsav.Case("mes données/run 1/case.toml"), prsav.Case("~/mes données/run 1/case.toml")
        monkeypatch.chdir("/")
        for case in cases:
            with case.simulation() as simulation:
                assert np.array_equal(simulation.field(), field)


@pytest.mark.every_rank_count
def test_a_run_seeds_a_finer_one(shared_path):
    path = write(shared_path, CLEAN)
    prsav.Case(path).run(shared_path / "coarse", max_steps=0)
    finer = with_set(path, "grid.shape=[32, 48]", "initial.phi={file=coarse, resample=true}")
    with finer.simulation() as simulation:
        exact = 0.1 * np.cos(simulation.grid.coordinates("x")[:, None]) ** 2 - 0.05
        assert np.abs(simulation.field() - exact).max() < 1e-8


VALUES = st.recursive(
    st.sampled_from([0, 1, -1, 2.5, 16, 1e308, 10**400, float("nan"), True, None, "", "x", "custom", "no-flux", "0,5"]),
    lambda parts: (
        st.lists(parts, max_size=3)
        | st.dictionaries(st.sampled_from(["file", "every", "log", "phi", "dynamics", "self", ""]), parts, max_size=2)
    ),
    max_leaves=4,
)
DOTTED = st.sampled_from([*KEYS, "initial.phi", *(f"{table}.{key}" for table, keys in KEYS.items() for key in keys)])
CUSTOM = {"model": {"name": "custom", "energy": "phi**4 + grad2(phi)", "fields": {"phi": {"dynamics": "conserved"}}}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cases")


@settings(max_examples=400)
@given(st.sampled_from([{}, CUSTOM]), st.dictionaries(DOTTED, VALUES, min_size=1, max_size=2))
def test_any_value_of_any_key_gives_a_case_or_our_own_error(folder, base, changes):
    with suppress(prsav.InputError):
        assert prsav.Case(write(folder, CLEAN), base | changes).setup.grid.points >= 2


@settings(max_examples=300)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 12),
    st.binary(max_size=4) | st.text("[]{}=.,\"'\\#\n 019eé", max_size=6).map(str.encode),
)
def test_any_damage_gives_a_case_or_our_own_error(folder, start, length, inserted):
    data = CLEAN.encode()
    with suppress(prsav.InputError):
        assert prsav.Case(write(folder, data[:start] + inserted + data[start + length :])).goal.end >= 0


@settings(max_examples=200)
@given(DOTTED, st.text("[]{}=.,\"' 01ax*", max_size=10) | st.text(max_size=5))
def test_any_set_gives_a_case_or_our_own_error(folder, key, text):
    with suppress(prsav.InputError):
        assert with_set(write(folder, CLEAN), f"{key}={text}").goal.end >= 0
