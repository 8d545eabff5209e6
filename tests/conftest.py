import os
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, settings

# Every test process, and every process that a test starts, shares compiled code.
_COMPILED = Path(tempfile.gettempdir()) / f"choki-test-cache-{os.getuid()}" / "jax"
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(_COMPILED))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")
