"""JAX in double precision. Modules that compute with JAX import it from here."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

# In single precision a likelihood summed over weeks is too coarse for a line search.
jax.config.update("jax_enable_x64", True)
# The work is small and wanted at once; handing it to another thread would double its cost.
jax.config.update("jax_cpu_enable_async_dispatch", False)

__all__ = ["Array", "jax", "jnp", "one_kernel"]

# XLA hands large products and sums to a library, which it cannot call from within `one_kernel`.
_NO_LIBRARY_CALLS = {"xla_cpu_experimental_ynn_fusion_type": ""}

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def one_kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Asks XLA to compile a function, loops included, into one native routine. Use it inside `jax.jit`.

    Otherwise the CPU runtime dispatches each operation of each pass through a loop, which costs a filter of
    eight states several times its arithmetic. The function must not sort, scatter or call LAPACK.
    """

    @jax.jit
    @wraps(function)
    def inner(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        # Only the call itself carries the request. The calls within would stay apart, and not be fused.
        with set_xla_metadata(xla_cpu_small_call=None, inlineable=None):
            return function(*arguments, **keywords)

    @wraps(function)
    def outer(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
            result: _Result = inner(*arguments, **keywords)
        return result

    return outer
