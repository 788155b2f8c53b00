"""Checks `minimum_system_size` against exact simulation: python -m benchmarks.calibration [MODEL ...]

For each model it prints the simulated variance over the theory's, for the component that is furthest out, at a
tenth of the minimum size and at that size.
"""

import sys
import warnings

import numpy as np

import floquet_lna as fl

MODELS = (
    "forced_brusselator",
    "coupled_brusselator",
    "circadian_clock",
    "circadian_light_dark",
    "repressilator",
    "vilar_oscillator",
    "seasonal_sir",
    "predator_prey",
)
FACTORS = (0.1, 1)
MOST_FIRINGS = 3e9  # for one figure, unless 32 runs take more


def variance_ratio(noise: fl.LinearNoise, size: float, runs: int) -> tuple[str, float]:
    comparison = noise.compare(system_size=size, runs=runs, seed=1, progress=False)
    variances = comparison.autocorrelation.isel(lag=0)
    variances = variances.where(variances.theory > 1e-12 * variances.theory.max(), drop=True)
    ratios, errors = ((variances[key] / variances.theory).values for key in ("simulation", "error"))
    worst = np.argmax(abs(ratios - 1) - 2 * errors)
    return f"{ratios[worst]:.3g} ± {errors[worst]:.2g}", comparison.firings / runs / size


def main() -> None:
    warnings.simplefilter("ignore", fl.FloquetLNAWarning)
    print("| model | minimum size | set by |", " | ".join(f"at {factor:g}×" for factor in FACTORS), "|")
    print("|---" * (3 + len(FACTORS)) + "|")
    for name in sys.argv[1:] or MODELS:
        noise, cells, cost = fl.lna(name), [], 0.0
        for size in noise.minimum_system_size * np.array(FACTORS):
            size = max(1, round(size))  # so that a conserved gene has a whole number of copies
            runs = int(np.clip(MOST_FIRINGS / (cost * size) // 32 * 32, 32, 512)) if cost else 64
            text, cost = variance_ratio(noise, size, runs)
            cells.append(text)
        reason = next(iter(noise.size_limits))
        print(f"| `{name}` | {noise.minimum_system_size:.2g} | {reason} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
