"""A quick version of each fault that `python -m benchmarks.service.break_it` counts."""

import pytest

from tests.resilience import episodes, storage
from tests.resilience.child import NO_NAMESPACE, Solver
from tests.resilience.rig import Exited, Rig

STORAGE = {
    "quota": storage.refused_writes,
    "locked": storage.locked,
    "moved away": storage.moved_away,
} | storage.DAMAGE


@pytest.mark.parametrize("fault", STORAGE)
def test_a_database_that_fails(rig, fault):
    assert episodes.storage_fault(rig, STORAGE[fault]) == set()


def test_a_full_disk(tmp_path):
    rig = Rig(tmp_path, small_disk=True)
    try:
        with rig:
            assert episodes.storage_fault(rig, storage.full_disk) == set()
    except Exited:
        if rig.process.exitcode != NO_NAMESPACE:
            raise
        pytest.skip("this system gives a process no file system of its own to fill")


def test_a_start_on_a_damaged_database(tmp_path):
    with Rig(tmp_path, "constant") as rig:
        for damage in storage.DAMAGE.values():
            assert episodes.start_on_damage(rig, damage) == set(), rig.log()


@pytest.mark.parametrize(
    "fault", [Solver.HANGS, Solver.NAN, Solver.INFINITE, Solver.RAISES], ids=lambda one: one.name
)
def test_a_solver_that_fails(rig, fault):
    assert episodes.solver_fault(rig, fault) == set()


@pytest.mark.parametrize("sensor_too", [False, True], ids=["service alone", "sensor too"])
@pytest.mark.parametrize("step_s", [-86400, -3600, 3600, 86400])
def test_the_clock_steps(rig, step_s, sensor_too):
    assert episodes.clock_step(rig, step_s, sensor_too) == set()


def test_a_damaged_model(rig):
    assert episodes.damaged_models(rig) == [set()] * len(episodes.MODEL_DAMAGE)


def test_without_a_fault_the_checks_for_one_fail(rig):
    assert episodes.solver_fault(rig, Solver.SOUND) == {episodes.UNSAFE, episodes.UNCLEAR, episodes.NO_ALERT}
