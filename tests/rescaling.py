"""A case in other units. Every formula is rewritten as a user would rewrite it by hand."""

import ast
from dataclasses import dataclass

import prsav

_LENGTH_POWERS = {"dx": 1, "dy": 1, "dz": 1, "grad": 1, "div": 1, "lap": 2, "grad2": 2}
_FLOW_POWERS = {"nonconserved": 0, "reversible": 1, "conserved": 2, "driven": 0}


@dataclass
class Units:
    """What a length, a time, an energy and each field of 1 become."""

    length: float
    time: float
    energy: float
    fields: dict[str, float]


class _Rewriter(ast.NodeTransformer):
    def __init__(self, fields, volume):
        self.volume = volume
        self.names = {name: f"{name}/unit_of_{name}" for name in fields} | {
            "t": "t/unit_time",
            "k2": "k2*unit_length**2",
        }
        self.names |= {axis: f"{axis}/unit_length" for axis in "xyz"} | {f"k{a}": f"k{a}*unit_length" for a in "xyz"}

    def visit_Name(self, node):
        return ast.parse(self.names.get(node.id, node.id), mode="eval").body

    def visit_Call(self, node):
        if node.func.id == "potential":
            unit = f"unit_of_{node.args[0].id}*{self.volume}/unit_energy"
            return ast.parse(f"{unit}*{ast.unparse(node)}", mode="eval").body
        node.args = [self.visit(argument) for argument in node.args]
        if node.func.id == "rate":
            return ast.parse(f"unit_time*{ast.unparse(node)}", mode="eval").body
        power = _LENGTH_POWERS.get(node.func.id)
        return ast.parse(f"unit_length**{power}*{ast.unparse(node)}", mode="eval").body if power else node

    def __call__(self, factor, formula):
        tree = ast.parse(" ".join(str(formula).replace("^", "**").replace("lambda", "lambda_").split()), mode="eval")
        return f"{factor}*({ast.unparse(self.visit(tree))})".replace("lambda_", "lambda")


def _couplings(custom, rewritten, volume):
    stress, tables = f"unit_energy/{volume}", {"noise": custom.noise and rewritten("unit_energy", custom.noise)}
    if custom.elasticity:
        tables["elasticity"] = {
            key: {
                name: rewritten(stress if key in ("stiffness", "stress") and name != "poisson" else 1, entry)
                for name, entry in tensor.items()
            }
            for key, tensor in custom.elasticity
            if tensor is not None
        }
    if flow := custom.flow:
        tables["flow"] = prsav.Flow(
            flow.viscosity and rewritten(f"{stress}*unit_time", flow.viscosity),
            flow.friction and rewritten(f"{stress}*unit_time/unit_length**2", flow.friction),
            flow.velocity and [rewritten("unit_length/unit_time", each) for each in flow.velocity],
        )
    if custom.walls:
        tables["walls"] = [prsav.Wall(w.side, rewritten(f"{stress}*unit_length", w.energy)) for w in custom.walls]
    return tables


def in_units(model, grid, initial, steps, units):
    """The simulation of a model in new units. `steps` holds the keywords of Simulation that set the steps."""
    custom, volume = model.declaration(), f"unit_length**{grid.ndim}"
    rewritten = _Rewriter(units.fields, volume)
    parameters = {"unit_length": units.length, "unit_time": units.time, "unit_energy": units.energy}
    parameters |= {f"unit_of_{name}": unit for name, unit in units.fields.items()} | custom.parameters
    fields = {}
    for name, field in custom.fields.items():
        softness = f"(unit_of_{name}**2*{volume}/unit_energy)"
        flow = f"{volume}/unit_energy*unit_length**{_FLOW_POWERS[field.dynamics]}/unit_time"
        is_row = isinstance(field.mobility, dict)
        row = {
            other: rewritten(f"unit_of_{name}*unit_of_{other}*{flow}", entry)
            for other, entry in (field.mobility if is_row else {name: field.mobility}).items()
        }
        fields[name] = prsav.Field(
            field.dynamics,
            1 if field.dynamics == "driven" else row if is_row else row[name],
            field.linear and rewritten(f"1/{softness}", field.linear),
            field.source and rewritten(f"unit_of_{name}/unit_time", field.source),
            field.count,
        )
    penalties = [
        prsav.Penalty(rewritten(f"1/{volume}", each.density), f"unit_energy*({each.weight})", each.target)
        for each in custom.penalties
    ]
    energy = [rewritten(f"unit_energy/{volume}", density) for density in custom.energy]
    # A definition keeps its old units, so the formulas that use it need no further factor.
    definitions = custom.definitions and {name: rewritten(1, each) for name, each in custom.definitions.items()}
    lengths = {key: [units.length * value for value in getattr(grid, key)] for key in ("size", "origin")}
    return prsav.Simulation(
        prsav.Custom(energy, fields, parameters, penalties, definitions, **_couplings(custom, rewritten, volume)),
        prsav.Grid(grid.shape, boundary=grid.boundary, **lengths),
        {name: units.fields[name] * values for name, values in initial.items()},
        **steps | {key: units.time * steps[key] for key in ("dt", "dt_min", "dt_max") if key in steps},
    )
