"""A mobility that would make the energy grow gets a message that says where, and `check` shows the equation."""

import warnings

import pytest
from launching import prsav as command
from running import write_case

import prsav
from prsav import Custom, Field, Grid, InputError, Simulation, SolutionError
from prsav.models import Split
from prsav.models.equation import describe
from prsav.parallel import Team

GRID, ENERGY = Grid((9, 13), (9, 13)), "a^2 + b^2 + c^2"


def matrix(**rows):
    return Custom(ENERGY, {name: Field("conserved", rows.get(name, 1)) for name in "abc"})


@pytest.mark.every_rank_count
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"b": "1 - a"}, r"fields\.b\.mobility: is negative \(-1\) at x = 3, y = 10, where a = 2,"),
        ({"a": "sqrt(1 - a)"}, r"fields\.a\.mobility: is not finite at x = 3, y = 10, where a = 2\."),
        ({"a": {"a": 1, "b": "a"}}, r"not positive semi-definite at x = 3, y = 10, where a = 2,.*\[1, 2\], \[2, 1\]"),
        # Each pair of fields is sound, but the three together are not.
        ({"a": {"a": 1, "b": -0.7, "c": -0.7}, "b": {"b": 1, "c": -0.7}}, r"not positive semi-definite"),
    ],
)
def test_a_fault_at_the_start(rows, message):
    with pytest.raises(InputError, match=message):
        Simulation(matrix(**rows), GRID, {"a": "2*(x == 3)*(y == 10) + 0*x", "b": 0, "c": 0})


@pytest.mark.every_rank_count
@pytest.mark.filterwarnings("ignore:the grid does not resolve")
@pytest.mark.parametrize("steps", [{"dt": 0.01}, {}])
def test_a_mobility_that_turns_negative_stops_the_run(steps):
    model = Custom("u^2", {"u": Field("nonconserved", "1 - t*(y > 10)")})
    with (
        Simulation(model, GRID, 1, **steps) as sim,
        pytest.raises(SolutionError, match=r"t = 1\.\d.* negative.*y = 11"),
    ):
        sim.run(3)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"a": {"a": 1, "b": "a*b"}, "b": {"b": 1, "a": "-a*b"}}, r"fields\.b\.mobility\.a: is .* at a = .*symmetric"),
        ({"a": {"a": 1, "b": 0.1}, "b": {"b": 1, "a": 0.2}}, r"is 0\.2, where the entry for b in a's mobility is 0\.1"),
        ({"a": {"b": 0.1}}, r"fields\.a\.mobility: has no entry for a itself"),
        ({"a": {"a": 1, "bb": 0.1}}, r"mobility\.bb: names no field; did you mean 'b'"),
        ({"a": {"a": "k2", "b": 0.1}}, r"a matrix cannot contain a symbol"),
        ({"a": {"a": 1, "b": [1]}}, r"mobility\.b: .*number"),
    ],
)
def test_a_faulty_matrix(rows, message):
    with pytest.raises(InputError, match=message):
        matrix(**rows)


def test_two_forms_of_one_entry_are_symmetric():
    model = matrix(a={"a": 1, "b": "a*(b - 1)"}, b={"b": 1, "a": "a*b - a"})
    assert "div(grad(μ_a) + a*(b - 1)*grad(μ_b))" in describe(Split(model, [True]))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"a": Field("conserved", {"a": 1, "b": 0.1}), "b": Field("nonconserved")}, "joins a conserved field to a non"),
        ({"a": Field("reversible", "1 + a^2"), "b": Field("conserved")}, "a reversible field's mobility must be"),
    ],
)
def test_fields_that_cannot_have_such_a_mobility(fields, message):
    with pytest.raises(InputError, match=message):
        Custom("a^2 + b^2", fields)


@pytest.mark.parametrize(
    ("mobility", "message"), [("1 - c^2", r"^mobility: .*unknown name 'c'"), ("1 - 2", r"^mobility: .*greater than 0")]
)
def test_a_built_in_model_names_its_own_key(mobility, message):
    with pytest.raises(InputError, match=message):
        prsav.CahnHilliard(epsilon=0.1, mobility=mobility)


def test_check_prints_the_equation_with_its_mobility(tmp_path):
    case = write_case(tmp_path, model={"name": "cahn-hilliard", "epsilon": 0.5, "mobility": "1 - phi^2"})
    done = command("check", case, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "∂phi/∂t = div((1 - phi**2)*grad(μ))" in done.stdout
    assert "with 6 transforms each" in done.stdout


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_command_gives_one_message(ranks, tmp_path):
    case = write_case(tmp_path, model={"name": "allen-cahn", "epsilon": 0.5, "mobility": "phi"})
    done = command("run", case, cwd=tmp_path, ranks=ranks)
    assert done.returncode == 2
    assert done.stderr.count("model.mobility: is negative") == 1 and "Traceback" not in done.stderr
    assert not (tmp_path / "runs" / "input").exists()


def blend(mobility, initial):
    model = Custom("c^2*(1 - c)^2 + grad2(c)/2", {"c": Field("conserved", mobility)})
    return Simulation(model, Grid((32, 32), 32), initial)


SQUARE = "(abs(x - 16) < 6)*(abs(y - 16) < 6)"


def test_the_remedy_for_a_negative_mobility_suits_its_cause():
    with pytest.raises(InputError, match="sharp edges overshoots"):
        blend("c*(1 - c)", f"1.0*{SQUARE}*(1 - (x == 13)*(y < 20))*(1 - (x == 17)) + 0.5*(x + y < 2)")
    with pytest.raises(InputError, match="positive nowhere") as refusal:
        blend("1/(2 - 12*c*(1 - c))", "0.5 + 0.01*rand()")
    assert "max(" not in str(refusal.value)


@pytest.mark.every_rank_count
def test_a_start_that_loses_its_sharp_edges_gets_a_warning():
    """Along each axis the square's 11 points leave one over in the Nyquist mode, so it changes by 2/32 + 1/32²."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        with blend("max(c*(1 - c), 0)", SQUARE), blend("1 + c^2", "0.5 + 0.4*rand()") as noisy:
            noisy.set_field("c", SQUARE)
        blend("1 + c^2", "tanh(6 - hypot(x - 16, y - 16))").close()
        blend(1, SQUARE).close()
    assert ["changed it by up to 0.063" in str(each.message) for each in caught] == [True, True] * Team().is_root


def test_a_mobility_that_is_zero_everywhere_gets_a_warning():
    with pytest.warns(prsav.PrsavWarning, match="the mobility is zero at every point"):
        blend("max(1/(2 - 12*c*(1 - c)), 0)", "0.5 + 0.01*rand()").close()
    with blend("c*(t > 1)", "0.5 + 0.01*cos(pi*x/8)") as sim:
        assert sim.run(10).field().std() > 0.01
