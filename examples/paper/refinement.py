"""RSAV-CN is of second order in φ and in q."""

from collections.abc import Mapping

from prsav import Convergence

from .jobs import Experiment, Study
from .page import Page, panels


def _report(tables: Mapping[str, Convergence], page: Page) -> None:
    figure, places = panels(len(tables))
    for axes, (model, table) in zip(places, tables.items(), strict=True):
        table.draw(axes, ["phi", "q"])
        axes.set_title(model)
    page.figure(figure)
    page.table(
        {
            "model": model,
            "δt": f"{table.values[0]:g} to {table.values[-1]:g}",
            **{f"orders in {name}": ", ".join(f"{p:.2f}" for p in table.orders[name][1:]) for name in ("phi", "q")},
            **{f"last error in {name}": table.errors[name][-1] for name in ("phi", "q")},
        }
        for model, table in tables.items()
    )


_MODELS = ("allen-cahn", "cahn-hilliard", "mbe", "pfc")
EXPERIMENTS = [
    Experiment("refinement", {name: Study(f"{name}-refinement", "convergence") for name in _MODELS}, _report)
]
