"""All the kernels of one model and one scheme."""

from functools import lru_cache

from prsav.codegen import Program
from prsav.models import Split
from prsav.schemes.formulas import Depth
from prsav.schemes.physical_kernels import write_forces, write_integral
from prsav.schemes.records import TrialLayout
from prsav.schemes.scalar_kernels import write_conclusion, write_rest, write_solve, write_totals
from prsav.schemes.spectral_kernels import write_blend, write_projection, write_update

#: How many yes-or-no questions ride on a step's last reduction. They are the first sums.
VOTES = 6


def moving_words(depth: Depth) -> list[str]:
    """The arrays whose addresses change as the ring of levels turns. They are the first words."""
    earlier = [f"{name}{j}" for name in ("spectra", "trial") for j in range(depth.read)]
    return [*earlier, *(f"channels{j}" for j in range(depth.extrapolation)), "target", "trial", "written"]


def blend_depth(depth: Depth) -> Depth:
    return Depth(base=depth.read, extrapolation=1)


def has_system(split: Split, depth: Depth) -> bool:
    """Whether the solve for r needs sums over the modes. An adaptive step's does only for penalties."""
    return not depth.measures_error or len(split.auxiliaries) > split.densities


@lru_cache(maxsize=64)
def program_for(split: Split, depths: tuple[Depth, ...], fixed_xi: float | None) -> Program:
    """A step's kernels come once for each depth, so that none reads a level that it does not use."""
    deepest = depths[-1]
    program = Program(moving_words(deepest), [f"vote {i}" for i in range(VOTES)])
    write_integral(program.kernel("integral"), split)
    write_blend(program.kernel("blend"), split, blend_depth(deepest))
    for levels, depth in {depth.extrapolation: depth for depth in depths}.items():
        write_forces(program.kernel(f"forces{levels}"), split, depth)
    for depth in depths:
        if has_system(split, depth):
            write_projection(program.kernel(f"projection{depth.base}"), split, depth)
        write_update(program.kernel(f"update{depth.base}"), split, depth)
    # Only now are all the sums known.
    layout = TrialLayout(split, deepest.gaps)
    write_totals(program.kernel("totals"))
    write_rest(program.kernel("rest"), split, deepest, layout)
    for depth in depths:
        write_solve(program.kernel(f"solve{depth.base}"), split, depth, layout)
        write_conclusion(program.kernel(f"conclusion{depth.base}"), split, depth, layout, fixed_xi)
    return program
