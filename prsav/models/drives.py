"""The terms that can raise a model's energy, such as sources, and what they mean for the scheme."""

from typing import TYPE_CHECKING

from prsav.expressions.variables import TIME

if TYPE_CHECKING:
    from prsav.models.split import Split


class Drives:
    def __init__(self, split: "Split") -> None:
        self.energy_holds_time = any(auxiliary.density.has(TIME) for auxiliary in split.auxiliaries)
        held = split.fields_with_potentials
        forced, flow = [field for field in held if field in split.sources], split.declared.flow
        carried = [field for field in held if split.is_driven(field) and split.drives_flow]
        given = [field for field in forced if field in split.declared.sources]
        found = {
            "the energy depends on t": self.energy_holds_time,
            "there is noise": split.is_noisy,
            f"a source acts on {', '.join(given)}": given,
            "a flow is imposed": flow and any(flow.velocity),
            f"the energy depends on {', '.join(carried)}, which is driven": carried,
        }
        all_driven = split.is_all_driven
        #: In words. With none, the model has an energy law.
        self.reasons = ["every field is driven"] if all_driven else [text for text, holds in found.items() if holds]
        responds = any(split.is_driven(field) or field in split.source_terms.stiffness for field in forced)
        #: Whether there is more to it than sources that are known in advance. A scheme then keeps q at Q.
        self.is_open = responds or self.energy_holds_time or split.is_noisy or all_driven or bool(carried)
        #: Whether a field that is dying away may be made to grow again, from what is left of it.
        self.may_revive = len(split.fields) > 1 or self.is_open
        #: Whether t can turn a stable state into an unstable one.
        self.stability_varies = self.energy_holds_time or any(
            split.sources[field].has(TIME) for field in split.source_terms.stiffness
        )
