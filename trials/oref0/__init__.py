"""oref0, the algorithm of OpenAPS, AndroidAPS and Trio, as a peer. docs/trials.md says how it is set up."""

from trials.oref0._arm import Driving, oref0_arm
from trials.oref0._install import Unavailable

__all__ = ["Driving", "Unavailable", "oref0_arm"]
