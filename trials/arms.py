"""The arms of a trial, by name. What an arm is stands in `_arm`, which the arms themselves import."""

from controller_core.errors import InvalidInput
from trials._arm import Arm, Dosing, Order, Participant, Proposer

__all__ = ["Arm", "Dosing", "Order", "Participant", "Proposer", "arm_named"]


def arm_named(name: str, person_boluses: bool = False) -> Arm:
    """A built-in controller, or a simglucose one as `module:Class`, to which `person_boluses` applies."""
    if name == "adaptive":
        return Arm(name, "adaptive")
    if name == "paper":
        from trials.paper.identify import identified_model

        return Arm(name, "paper", identify=identified_model)
    if name == "constant":
        return Arm(name, gated=False)
    if name in ("oref0", "oref0-smb"):
        from trials.oref0 import Driving, oref0_arm

        return oref0_arm(Driving(microboluses=name == "oref0-smb"), name)
    if ":" not in name:
        problem = (
            f"{name[:60]!r} is not known; use adaptive, paper, constant, oref0, oref0-smb, or module:Class"
        )
        raise InvalidInput("controller", problem)
    from trials.outside import SimglucoseControllers

    return Arm(name, gated=False, proposer=SimglucoseControllers(name), person_boluses=person_boluses)
