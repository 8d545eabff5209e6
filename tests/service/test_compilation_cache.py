import os
import subprocess
import sys

import pytest

from service._compilation_cache import _remove_damaged

SET_UP = "from service._compilation_cache import use_compilation_cache; use_compilation_cache()"
COMPILE = """
import jax, numpy
jax.monitoring.register_event_listener(lambda event, **_: event.endswith("cache_hits") and print("hit"))
for function in (jax.lax.sin, jax.lax.cos, jax.lax.exp):
    jax.jit(function)(numpy.ones(3))
"""


def run(folder, *lines, **variables):
    others = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    return subprocess.run(
        [sys.executable, "-c", "\n".join(lines)],
        env=others | {"CHOKI_CACHE_DIR": str(folder)} | variables,
        capture_output=True,
        text=True,
        check=True,
    )


def test_entries_cut_short_are_replaced_and_whole_ones_are_kept(tmp_path):
    assert run(tmp_path, SET_UP, COMPILE).stdout == ""
    halved, emptied, whole = entries = sorted((tmp_path / "jax").glob("*-cache"))
    _remove_damaged(tmp_path / "jax")  # having been found whole once does not excuse an entry
    os.truncate(halved, halved.stat().st_size // 2)
    os.truncate(emptied, 0)

    mending = run(tmp_path, "import jax", SET_UP, COMPILE)
    assert mending.stdout.split() == ["hit"]
    assert [entry.name in mending.stderr for entry in entries] == [True, True, False]
    assert "Error reading" not in mending.stderr
    assert whole.exists()

    mended = run(tmp_path, SET_UP, COMPILE)
    assert (mended.stdout.split(), mended.stderr) == (["hit"] * 3, "")


def test_setting_up_does_not_load_jax_and_mends_the_folder_that_jax_was_given(tmp_path):
    (tmp_path / "jit_f-1-cache").write_bytes(b"x\x9c")
    (tmp_path / "notes").write_bytes(b"x\x9c")
    check = "import sys; print('jax' in sys.modules)"
    assert run(tmp_path / "ours", SET_UP, check, JAX_COMPILATION_CACHE_DIR=str(tmp_path)).stdout == "False\n"
    assert [path.name for path in tmp_path.iterdir()] == ["notes"]


@pytest.mark.parametrize("blocked", ["", "jax"])
def test_a_folder_that_cannot_be_made_only_costs_compiling(tmp_path, blocked):
    (tmp_path / "cache" / blocked).parent.mkdir(exist_ok=True)
    (tmp_path / "cache" / blocked).touch()
    result = run(tmp_path / "cache", SET_UP, "import os; print(os.environ.get('JAX_COMPILATION_CACHE_DIR'))")
    assert result.stdout == "None\n"
    assert "Compiled code is not kept" in result.stderr
