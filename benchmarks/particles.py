"""London's likelihood beside pypomp's particle filter, on one core: python -m benchmarks.particles"""

import itertools
import os
import time

import numpy as np

from benchmarks.fitting import INITIAL, london
from benchmarks.simulation import ratio
from floquet_lna.inference.problem import Problem

PARTICLES = 300
ROUNDS = 9  # the machine's speed drifts, so the two take turns
OUR_CALLS = 50  # in a round, so that it lasts about as long as one of pypomp's
_NUMBERS = itertools.count()


def mean_seconds(call, count):
    """Of processor time, and the last answer. `call` takes a number, which differs each time."""
    start = time.process_time()
    logs = [call(next(_NUMBERS)) for _ in range(count)]
    return (time.process_time() - start) / count, logs[-1]


def ours():
    given = london()
    problem = Problem(given["model"], given["cases"], parameters=given["guess"] | INITIAL, **given["experiment"])
    return lambda repeat: problem.evaluate({"R0": 57 + repeat / 1000}).log


def particle_filter():
    """He, Ionides and King's model, at the estimates that pypomp ships."""
    import jax
    import pypomp
    from pypomp.models import UKMeasles

    estimates = UKMeasles.AK_mles()["London"].to_dict()
    model = UKMeasles.pomp("London", pypomp.PompParameters(estimates))

    def evaluate(repeat):
        model.pfilter(PARTICLES, key=jax.random.key(repeat))
        return float(model.results()["logLik"].iloc[0])  # waits for JAX

    return evaluate


def main():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        turns = [(ours(), OUR_CALLS), (particle_filter(), 1)]
        rounds = np.array([[mean_seconds(*turn) for turn in turns] for _ in range(1 + ROUNDS)])[
            1:
        ]  # the first compiles
    finally:
        os.sched_setaffinity(0, cores)

    (quick, our_log), (slow, their_log) = np.median(rounds, axis=0)
    print(f"London's likelihood: {quick:.4f} s, {our_log:.1f}")
    print(
        f"pypomp with {PARTICLES} particles: {slow:.2f} s, {their_log:.1f}; {ratio(rounds[:, 1, 0], rounds[:, 0, 0])}"
    )


if __name__ == "__main__":
    main()
