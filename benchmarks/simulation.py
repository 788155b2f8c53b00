"""Exact simulation beside its peers: python -m benchmarks.simulation

Speeds are firings a second of processor time on one core, at 201 output times, with compilation left out. Each
simulator is timed in turn, in several rounds, and its best round counts. The peers do not all report their firings,
so each is credited with the mean number in one of our runs.
"""

from __future__ import annotations

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import floquet_lna as fl
from benchmarks.peers import PEERS, POINTS, Run
from benchmarks.workloads import Workload, brusselator, forced_brusselator, ring, vilar

ROUNDS = 3
PEER_SECONDS = 0.5  # in each round

# (workload, runs, the ratio to the fastest peer that is aimed at)
ROWS = [
    (brusselator(), 256, 10),
    (forced_brusselator(), 256, 25),
    (vilar(), 256, 20),
    (ring(100, 100), 256, 4),
    (replace(brusselator(), end=1000), 1, 1.2),
]

FIRST_ENSEMBLE = """
import sys, time
import floquet_lna as fl
start = time.perf_counter()
ensemble = fl.gillespie(sys.stdin.read(), [0, 0.001], runs=32, progress=False)
print(time.perf_counter() - start)
ensemble.counts
print(time.perf_counter() - start)
"""


def ours(workload: Workload, runs: int, workers: int = 1, clock: Callable[[], float] = time.process_time) -> float:
    """Firings a second. As for the peers, reading the model is not timed."""
    simulate = partial(fl.gillespie, workload.network, seed=1, progress=False)
    simulate([1e-6])
    start = clock()
    firings = simulate(np.linspace(0, workload.end, POINTS), runs=runs, workers=workers).firings
    return firings / (clock() - start)


def peer_speed(run: Run, end: float, firings: float) -> float:
    start, runs = time.process_time(), 0
    while (spent := time.process_time() - start) < PEER_SECONDS:
        runs += 1
        run(runs, end)
    return runs * firings / spent


def seconds(run: Run, end: float) -> float:
    start = time.process_time()
    run(1, end)
    return time.process_time() - start


def peer_timers(workload: Workload) -> dict[str, Callable[[], float]]:
    """A peer that would take seconds over one run is given a shorter span, which still takes it most of a second."""
    found = {}
    for name, prepare in PEERS.items():
        if run := prepare(workload):
            _, overhead, brief = (seconds(run, workload.end * share) for share in (1e-6, 1e-6, 1e-2))
            end = workload.end / max(1.0, 100 * (brief - overhead))
            firings = fl.gillespie(workload.network, [end], runs=8, seed=1, progress=False).firings / 8
            found[name] = partial(peer_speed, run, end, firings)
    return found


def compare_row(workload: Workload, runs: int, aim: float) -> None:
    peers = peer_timers(workload)
    timers = [partial(ours, workload, runs), *peers.values()]
    own, *others = np.max([[timer() for timer in timers] for _ in range(ROUNDS)], axis=0) / 1e6
    print(f"\n{workload.name}, {runs} run{'s' * (runs > 1)} to t = {workload.end:g}: {own:.1f} million a second")
    for name, speed in zip(peers, others, strict=True):
        note = f"  (the fastest peer; aim {aim:g})" if speed == max(others) else ""
        print(f"  {name:22} {speed:7.2f}   ours is {own / speed:7.1f} times{note}", flush=True)


def child(script: str, text: str = "", **environment: str) -> str:
    options = {"env": os.environ | environment, "cwd": Path(__file__).parents[1], "check": True, "text": True}
    return subprocess.run([sys.executable, "-c", script], input=text, stdout=subprocess.PIPE, **options).stdout


def short_speeds() -> dict[str, float]:
    shorter = [(replace(workload, end=workload.end / 4), 128) for workload, _, _ in ROWS[:3]]
    return {workload.name: max(ours(workload, runs) for _ in range(ROUNDS)) for workload, runs in shorter}


def avx2_only() -> None:
    print("\nCompiled for AVX2 alone (NUMBA_CPU_NAME=haswell), against this processor's own code")
    if platform.machine().lower() not in ("x86_64", "amd64"):
        print("  not an x86 processor")
        return
    script = "import json, benchmarks.simulation as b; print(json.dumps(b.short_speeds()))"
    narrow = json.loads(child(script, NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES=""))
    for name, speed in short_speeds().items():
        print(f"  {name:22} {narrow[name] / 1e6:7.1f}   {narrow[name] / speed:.2f} times", flush=True)


def scaling() -> None:
    print("\nTwo workers against one, by the wall clock (aim 1.8; both cores must be idle)")
    for workload, runs in [(replace(brusselator(), end=20), 256), (replace(ring(100, 100), end=2), 64)]:
        speed = partial(ours, workload, runs, clock=time.perf_counter)
        one, two = np.max([[speed(workers=n) for n in (1, 2)] for _ in range(ROUNDS)], axis=0)
        print(f"  {workload.name:22} {two / one:.2f} times", flush=True)


def start_up() -> None:
    print("\nSeconds from import to a first ensemble (and to its `counts`, which imports xarray)")
    for workload, aims in [(brusselator(), (10, 2)), (ring(100, 100), (30, 30))]:
        with tempfile.TemporaryDirectory() as cache:
            for case, aim in zip(("empty cache", "second process"), aims, strict=True):
                made, read = map(float, child(FIRST_ENSEMBLE, workload.antimony, FLOQUET_LNA_CACHE=cache).split())
                print(f"  {workload.name:22} {case:15} {made:5.1f} ({read:.1f})   aim {aim}", flush=True)


def main() -> None:
    import llvmlite.binding as llvm

    print(f"{llvm.get_host_cpu_name()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for row in ROWS:
        compare_row(*row)
    scaling()
    avx2_only()
    start_up()


if __name__ == "__main__":
    main()
