"""Looks for Willamowski-Rössler cycles whose complex multipliers lie near the unit circle.

python examples/search.py
"""

import numpy as np

import floquet_lna as fl

GRID = {"b1": [40, 80, 160], "b2": [10, 20, 40], "d1": [0.08, 0.16, 0.32], "d2": [0.03, 0.13, 0.3], "d3": [8, 16, 32]}
FACTOR = 4  # how far each parameter is followed, up and down
ROUNDS = 5


def model(parameters):
    runner = fl.load("willamowski_rossler")
    for name, value in parameters.items():
        runner[name] = value
    return runner


def best_along_each_parameter(parameters):
    """(modulus, parameters) of the best stable cycle with complex multipliers on each branch through a point."""
    cycle = fl.limit_cycle(model(parameters))
    for name, value in parameters.items():
        for stop in (value / FACTOR, value * FACTOR):
            branch = fl.follow(cycle, name, stop, progress=False)
            moduli = (abs(branch.multipliers) * (branch.multipliers.imag > 0)).max(axis=1) * branch.stable
            print(
                f"  {name} to {stop:.4g}: up to {moduli.max():.4f};",
                [(b.kind, round(b.value, 5)) for b in branch.bifurcations],
            )
            yield moduli.max(), parameters | {name: float(branch.values[moduli.argmax()])}


def main():
    found = fl.scan("willamowski_rossler", GRID)
    print(dict(zip(*(a.tolist() for a in np.unique(found.regime, return_counts=True)), strict=True)))
    moduli = found.leading_multiplier.where((found.leading_angle > 0) & (found.leading_angle < np.pi))
    top = moduli.isel(moduli.argmax(...))
    best = float(top), {name: float(top[name]) for name in GRID}
    print(f"{int(moduli.count())} cycles have complex multipliers; the largest modulus is {best[0]:.4f}, at {best[1]}")
    for _ in range(ROUNDS):
        best = max(best, *best_along_each_parameter(best[1]), key=lambda pair: pair[0])
        print(f"the largest modulus is {best[0]:.4f}, at {best[1]}")


if __name__ == "__main__":
    main()
