"""One decision against oref0's, and one solve against IPOPT's: `python -m benchmarks.control.decision_speed`.

The person has four weeks of history and a model learned from them. Times are wall-clock medians.
"""

import time

import casadi
import numpy as np

from benchmarks.control.oref0 import decision_seconds
from controller_core import adaptive
from controller_core.decide import decide, learn
from controller_core.decision import STEP_S, Case
from controller_core.numerics import jax, one_kernel
from controller_core.optimiser.cost import Problem, cost
from controller_core.optimiser.newton import solve
from trials.arms import arm_named
from trials.loop import live
from trials.scenarios.files import load_scenario
from trials.world import draw_world

DAYS, MOMENTS = 28, 144


def four_weeks() -> list[Case]:
    """Each decision from noon to midnight of the day after, with all the history before it."""
    world = draw_world(load_scenario("everyday"), "adult#001", DAYS + 1, seed=100)
    (wearer,) = live([world], arm_named("adaptive"))
    learned_s = world.start_s + DAYS * 86400
    model = learn(wearer.ledger.between(0, learned_s), wearer.therapy, None, learned_s).model
    assert model is not None and len(model.memory) > 1800
    times_s = learned_s + 43200 + STEP_S * np.arange(MOMENTS)
    return [Case(wearer.ledger.between(0, now_s), wearer.therapy, model, now_s) for now_s in times_s.tolist()]


def timed(function, inputs):
    """The results of a second pass, and the seconds that each took."""
    for _ in range(2):
        results, seconds = [], []
        for one in inputs:
            start = time.perf_counter()
            results.append(function(one))
            seconds.append(time.perf_counter() - start)
    return results, np.array(seconds)


def ipopt_for(example: Problem):
    """IPOPT with exact derivatives, built once. It starts where ours does, and its inputs are ready."""
    sizes = [np.size(part) for part in example]
    numbers, moves = casadi.SX.sym("numbers", sum(sizes)), casadi.SX.sym("moves", len(example.usual))
    p = Problem(*casadi.vertsplit(numbers, np.cumsum([0, *sizes]).tolist()))
    change = casadi.reshape(p.effect, *example.effect.shape[::-1]) @ moves
    expected, cautious = p.expected + change, p.cautious + change
    objective = (
        casadi.dot(p.aim_weights, (expected - p.aim) ** 2)
        + casadi.dot(p.high_weights, casadi.fmax(expected - p.high, 0) ** 2)
        + casadi.dot(p.low_weights, casadi.fmax(p.low - cautious, 0) ** 2)
        + casadi.dot(p.effort_weights, (moves - p.usual) ** 2)
    )
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-6}}
    solver = casadi.nlpsol("mpc", "ipopt", {"x": moves, "p": numbers, "f": objective}, options)
    return lambda inputs: solver(**inputs)


def ipopt_inputs(problem: Problem) -> dict:
    numbers = np.concatenate([np.ravel(part) for part in problem])
    inputs = {"x0": problem.usual, "p": numbers, "lbx": 0 * problem.usual, "ubx": problem.highest}
    return {name: casadi.DM(np.asarray(value)) for name, value in inputs.items()}


def row(name: str, ours: np.ndarray, peer: str, theirs: np.ndarray) -> None:
    cells = [f"{1000 * np.median(s):.3f} / {1000 * np.percentile(s, 99):.2f}" for s in (ours, theirs)]
    print(f"| {name} | {cells[0]} | {peer}: {cells[1]} | {np.median(theirs) / np.median(ours):.1f} |")


def main() -> None:
    cases = four_weeks()
    print("| work | ours, ms (p50 / p99) | peer, ms | ratio of medians |\n|---|---|---|---|")
    row("records to gated command", timed(lambda case: decide(*case), cases)[1], "oref0", decision_seconds())

    problems, ours = [adaptive.problem(case) for case in cases], jax.jit(one_kernel(solve))
    found, our_seconds = timed(lambda problem: np.asarray(ours(problem).moves), problems)
    answers, their_seconds = timed(ipopt_for(problems[0]), [ipopt_inputs(problem) for problem in problems])
    row("the MPC's solve", our_seconds, "IPOPT", their_seconds)
    excess = [float(cost(p, x)) / float(a["f"]) - 1 for p, x, a in zip(problems, found, answers, strict=True)]
    print(f"\nOur cost over IPOPT's, less 1: from {min(excess):.1e} to {max(excess):.1e}.")


if __name__ == "__main__":
    main()
