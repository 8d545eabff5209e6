import numpy as np

from controller_core._packing import aligned, pack
from controller_core.numerics import jax
from tests.support.lives import learned


def test_a_predictor_comes_out_of_a_compiled_call_as_it_went_in():
    predictor = learned().model.predictor
    packed = pack(predictor)
    assert len(jax.tree.leaves(packed)) < len(jax.tree.leaves(predictor)) / 3
    found = jax.jit(lambda packed: packed.unpacked())(packed)
    jax.tree.map(lambda a, b: np.testing.assert_array_equal(a, b, strict=True), found, predictor)


def test_aligned_arrays_start_at_a_multiple_of_64_bytes():
    arrays = [aligned((rows, 3)) for rows in range(1, 20)]
    assert [(array.shape, array.ctypes.data % 64) for array in arrays] == [((n, 3), 0) for n in range(1, 20)]
