"""oref0, the algorithm of OpenAPS, AndroidAPS and Trio, as a peer in our trials.

It runs with its defaults, temp basals only (no microboluses, no autotune), a target of 110 mg/dL and the
trial's maximum basal. It is not told of exercise.
"""

from benchmarks.oref0.arm import Driving, oref0_arm
from benchmarks.oref0.cache import NotCached, oref0_traces
from benchmarks.oref0.install import Unavailable
from benchmarks.oref0.timing import decision_seconds

__all__ = ["Driving", "NotCached", "Unavailable", "decision_seconds", "oref0_arm", "oref0_traces"]
