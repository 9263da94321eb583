"""Bringing the record of an older checkpoint up to date."""

from copy import deepcopy
from typing import Any


def up_to_date(record: dict[str, Any]) -> dict[str, Any]:
    return record if "follower" in record["state"] else _from_version_1(deepcopy(record))


def _from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    """There γ and C were constant, and C was 1 by default. From here on, those that were defaults follow the run."""
    state, given, scheme = record["state"], record["given"], record["case"]["scheme"]
    gammas, newest, c0 = state["constants"]["gammas"], state["history"][0], given["scheme.c0"]

    def was_default(density: int, label: str) -> bool:
        return not {"scheme.gamma", f"scheme.gamma[{density}].{label}"} & set(given)

    defaults = [{label: table[label] for label in table if was_default(i, label)} for i, table in enumerate(gammas)]
    scheme["chosen"] = {"gamma": defaults}
    if set(c0) == {1.0}:
        scheme["chosen"]["c0"] = given.pop("scheme.c0")
    squares = [(q - gap) ** 2 for q, gap in zip(newest["q"], newest["q_gap"], strict=True)]
    zeros = [0.0] * sum(map(len, gammas))
    state["follower"] = {
        "first": {"gammas": gammas, "c0": c0},
        "margins": [
            {"constant": c, "energy": square, "reference": square, "is_bounded": True, "keeps_up": False}
            for c, square in zip(c0, squares, strict=False)
        ],
        "resting_gammas": [] if state["controller"] else [gamma for table in gammas for gamma in table.values()],
        "findings": {
            "curvature": zeros,
            "stiffness": zeros,
            "concavity": zeros,
            "force_size": zeros,
            "density_size": 0.0,
        },
        "growth_rate": 0.0,
        "due": 0,
        "wait": 1,
    }
    if state["controller"]:
        state["controller"] |= {"first_dt": 1e-6, "slow_motion": {}}
    state |= {"empty_at_first": [], "may_hold_nyquist_modes": True}
    return record
