"""Other exact simulators. Each function prepares a workload, and returns what makes one run: (seed, end)."""

from __future__ import annotations

from collections.abc import Callable

import floquet_lna as fl
from benchmarks.workloads import Workload

POINTS = 201

Run = Callable[[int, float], object]


def roadrunner(workload: Workload) -> Run:
    """On a forced model its rates are frozen between firings, so it is timed but is not exact."""
    runner = fl.load(workload.sbml)
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False

    def run(seed: int, end: float) -> object:
        runner.reset()
        runner.integrator.seed = seed
        return runner.simulate(0, end, POINTS)

    return run


def rebop(workload: Workload, sparse: bool | None = None) -> Run | None:
    """It has no rates that depend on time. Its mass action takes X (X - 1) for X X, which differs by 1 in X."""
    import rebop

    if any(step.forcing for step in workload.steps):
        return None
    system = rebop.Gillespie()
    for step in workload.steps:
        system.add_reaction(step.constant, step.reactants.split(), step.products.split())
    return lambda seed, end: system.run(workload.initial, end, POINTS - 1, rng=seed, sparse=sparse)


def bngsim(workload: Workload) -> Run:
    import bngsim

    model = bngsim.Model.from_sbml_string(workload.sbml)
    simulator = bngsim.Simulator(model, method="ssa")

    def run(seed: int, end: float) -> object:
        model.reset()
        return simulator.run((0, end), POINTS, seed=seed)

    return run


def copasi(workload: Workload, method: str = "directMethod") -> Run:
    import basico

    model = basico.load_model_from_string(workload.sbml)
    options = {"intervals": POINTS - 1, "max_steps": 2**31 - 1, "use_numbers": True}
    return lambda seed, end: basico.run_time_course(
        model=model, method=method, duration=end, seed=seed, use_seed=True, **options
    )


PEERS: dict[str, Callable[[Workload], Run | None]] = {
    "roadrunner": roadrunner,
    "rebop": rebop,
    "rebop, sparse": lambda workload: rebop(workload, sparse=True),
    "bngsim": bngsim,
    "COPASI": copasi,
    "COPASI, next reaction": lambda workload: copasi(workload, "stochastic"),
}
