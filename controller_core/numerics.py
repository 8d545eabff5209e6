"""JAX in double precision. Modules that compute with JAX import it from here."""

import jax
import jax.numpy as jnp
from jax import Array

# In single precision a likelihood summed over weeks is too coarse for a line search.
jax.config.update("jax_enable_x64", True)

__all__ = ["Array", "jax", "jnp"]
