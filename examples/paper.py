"""Draws every figure of Boland, Galla and McKane (2009), and prints its numbers beside ours.

    python examples/paper.py [--full] [--output FOLDER] [FIGURE ...]

Each comparison with simulation is saved as NetCDF in the output folder and used again: delete it to simulate anew.
"""

import argparse
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import floquet_lna as fl

# name: (system size, runs) in quick mode, the same in full mode, and the duration recorded
SIMULATIONS = {
    "forced": ((20_000, 256), (200_000, 5000), 72.0),
    "eps-0.07": ((40_000, 32), (600_000, 32), 250.0),
    "eps-0.11": ((20_000, 64), (200_000, 64), 150.0),
    "eps-0.15": ((20_000, 64), (200_000, 64), 150.0),
    "willamowski-rossler": ((40_000, 32), (250_000, 32), 2.2),
    "coupled": ((20_000, 256), (200_000, 2000), 24.0),
}


def forced(**parameters):
    runner = fl.load("forced_brusselator")
    for name, value in parameters.items():
        runner[name] = value
    return runner


def number(what, paper, ours):
    print(f"| {what} | {paper} | {ours} |", flush=True)


def pair(z):
    return f"{z.real:.4f} ± {abs(z.imag):.4f}i"


def compared(name, noise, options):
    """The comparison, scaled to size 1 as in the paper."""
    quick, full, duration = SIMULATIONS[name]
    size, runs = full if options.full else quick
    path = options.output / f"{name}-{size}-{runs}.nc"
    if not path.exists():
        start = time.process_time()
        found = noise.compare(system_size=size, runs=runs, duration=duration, seed=1)
        note = (
            f"{runs} runs at size {size}, {found.firings:.1e} firings "
            f"in {time.process_time() - start:.0f} core-seconds: "
            f"{found.rms_deviation:.2f} standard errors rms, at most {found.largest_deviation:.1f} "
            f"(chance allows {found.limit:.1f})"
        )
        found.to_xarray().assign_attrs(note=note).to_netcdf(path)
    data = xr.load_dataset(path)
    number(f"simulation, {name}", "", data.note)
    return data * size


def theory_over_simulation(ax, data, kind, component, colour, label):
    theory, measured, error = (data[f"{kind}_{k}"].sel(component=component) for k in ("theory", "simulation", "error"))
    x = theory[theory.dims[0]]
    ax.errorbar(x, measured, error, fmt="o", ms=2.5, lw=0.6, color=colour, label=label)
    ax.plot(x, theory, color="black", lw=0.8)
    ax.set(xlabel="lag τ" if kind == "autocorrelation" else "ω", ylabel="C(τ)" if kind == "autocorrelation" else "P(ω)")


def mark_sidebands(ax, cycle):
    offset, limits = cycle.exponents.imag.max(), ax.get_xlim()
    for centre in 2 * np.pi / cycle.period * np.arange(8):
        ax.axvline(centre - offset, color="0.7", lw=0.6, zorder=0)
        ax.axvline(centre + offset, color="0.7", lw=0.6, ls=":", zorder=0)
    ax.set_xlim(0, limits[1])


def multipliers(options):
    figure, axes = plt.subplots(1, 2, figsize=(9, 4.5))
    for ax, b0 in zip(axes, (1.8, 2.1), strict=True):
        ax.add_patch(plt.Circle((0, 0), 1, color="0.92"))
        for omega, colour, paper in ((1.3, "C0", 0.068), (1.7, "black", 0.14)):
            branch = fl.follow(forced(b0=b0, Omega=omega, eps=1), "eps", 0.01)
            shown, label = branch.multipliers[branch.stable], f"Ω = {omega}"
            for point in branch.bifurcations:
                shown = np.vstack([shown, point.multiplier.real + 1j * np.sign(shown[-1].imag) * point.multiplier.imag])
                ax.plot(shown[-1].real, shown[-1].imag, "o", color=colour)
                label += f", ε_c = {point.value:.5f}"
                number(f"threshold ε_c at Ω = {omega}", paper, f"{point.value:.6f}")
            ax.plot(shown.real, shown.imag, color=colour, label=[label, None])
        if b0 < 2:  # with no forcing, the multipliers are exp(λT) of the steady state's eigenvalues
            rate = b0 / 2 - 1 + 1j * np.sqrt(1 - (b0 / 2 - 1) ** 2)
            spiral = np.exp(np.outer(np.linspace(np.pi, 2 * np.pi, 100) / rate.imag, [rate, rate.conjugate()]))
            ax.plot(spiral.real, spiral.imag, "r--", label=["ε → 0", None])
        ax.set(aspect="equal", xlim=(-1.1, 1.1), ylim=(-1.35, 1.1), xlabel="Re ρ", ylabel="Im ρ", title=f"b0 = {b0}")
        ax.legend(loc="lower center", ncols=3, fontsize=7, frameon=False)
    return figure


def approach(options):
    runner = forced(eps=0.085)
    cycle = fl.limit_cycle(runner)
    runner["[X1]"], runner["[X2]"] = cycle.states(0).values[0] + [0.12, 0]
    runner.integrator.relative_tolerance = 1e-10
    path = np.array(runner.simulate(0, 30 * cycle.period, 30 * 200 + 1, ["[X1]", "[X2]"]))
    figure, (whole, section) = plt.subplots(1, 2, figsize=(9, 4))
    whole.plot(*path[: 8 * 200].T, color="C3", lw=0.5)
    whole.plot(*cycle.states().values.T, color="C0", lw=2)
    whole.set(xlabel="x1", ylabel="x2", title="Approach to the cycle, ε = 0.085")
    section.plot(*path[::200].T, "o-", color="C3", lw=0.5, ms=3)
    section.plot(*cycle.states(0).values.T, "o", color="C0")
    section.set(xlabel="x1", ylabel="x2", title="Once in each period")
    return figure


def forced_noise(options):
    noise = fl.lna("forced_brusselator")
    number("forced Brusselator, ρ", "0.023 ± 0.46i", pair(noise.cycle.multipliers[0]))
    number("forced Brusselator, Im μ", 0.32, f"{noise.cycle.exponents[0].imag:.4f}")
    data = compared("forced", noise, options)
    figure, axes = plt.subplots(1, 2, figsize=(10, 4))
    for ax, kind in zip(axes, ("autocorrelation", "spectrum"), strict=True):
        for k, name in enumerate(noise.components):
            theory_over_simulation(ax, data, kind, name, f"C{k}", f"ξ{k + 1}")
        ax.legend()
    axes[1].set_yscale("log")
    mark_sidebands(axes[1], noise.cycle)
    return figure


def near_threshold(options):
    figure, (exact, measured) = plt.subplots(1, 2, figsize=(10, 4), sharey=True)
    for k, (eps, paper) in enumerate(((0.07, 0.97), (0.11, 0.66), (0.15, 0.41))):
        noise = fl.lna(forced(eps=eps))
        number(f"modulus of ρ at ε = {eps}", paper, f"{abs(noise.cycle.multipliers[0]):.4f}")
        spectrum = noise.spectrum().sel(component="X1")
        exact.semilogy(spectrum.omega, spectrum, color=f"C{k}", label=f"ε = {eps}")
        theory_over_simulation(measured, compared(f"eps-{eps}", noise, options), "spectrum", "X1", f"C{k}", None)
    exact.set(xlabel="ω", ylabel="P(ω)", title="Theory")
    measured.set(title="Simulation, and theory in the same window")
    exact.legend()
    for ax in (exact, measured):
        ax.set_xlim(0, 5)
        mark_sidebands(ax, noise.cycle)
    return figure


def willamowski_rossler(options):
    noise = fl.lna("willamowski_rossler", frame="frenet")
    cycle, size = noise.cycle, SIMULATIONS["willamowski-rossler"][options.full][0]
    number("Willamowski-Rössler, ω0", 17.25, f"{2 * np.pi / cycle.period:.4f}")
    number("Willamowski-Rössler, ρ", "-0.002 ± 0.303i", pair(cycle.multipliers[1]))
    number("Willamowski-Rössler, Im μ", 4.33, f"{cycle.exponents[1].imag:.4f}")
    times, phases = np.linspace(0, 8 * cycle.period, 1200), np.linspace(0, cycle.period, 20_000)
    run = fl.gillespie(cycle, times, system_size=size // 4, seed=1).states.sel(species=list(cycle.species)).values[0]
    curve = cycle.states(phases).values
    nearest = np.array([np.argmin(((curve - point) ** 2).sum(axis=1)) for point in run])
    traces = np.einsum("tvs,ts->vt", cycle.frenet_frame(phases[nearest]).values, run - curve[nearest])
    data = compared("willamowski-rossler", noise, options)
    figure, axes = plt.subplots(2, 2, figsize=(10, 6))
    for k, (name, (trace, spectrum)) in enumerate(zip(noise.components, axes, strict=True)):
        trace.plot(times, traces[k + 1] * np.sqrt(size // 4), color=f"C{k}", lw=0.6)
        trace.set(xlabel="t", ylabel=name)
        theory_over_simulation(spectrum, data, "spectrum", name, f"C{k}", None)
        mark_sidebands(spectrum, cycle)
    return figure


def coupled(options):
    noise = fl.lna("coupled_brusselator", frame="frenet")
    data = compared("coupled", noise, options)
    figure, ax = plt.subplots(figsize=(7, 4))
    for k, (component, name) in enumerate(zip(noise.components, ("normal", "binormal", "trinormal"), strict=True)):
        theory_over_simulation(ax, data, "spectrum", component, f"C{k}", name)
    ax.set_yscale("log")
    ax.legend()
    mark_sidebands(ax, noise.cycle)
    return figure


FIGURES = {f.__name__: f for f in (multipliers, approach, forced_noise, near_threshold, willamowski_rossler, coupled)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("figures", nargs="*", metavar="FIGURE", help=f"any of {', '.join(FIGURES)}; all by default")
    parser.add_argument("--full", action="store_true", help="the paper's system sizes and numbers of runs")
    parser.add_argument("--output", type=Path, default=Path("paper-figures"))
    options = parser.parse_args()
    if unknown := set(options.figures) - set(FIGURES):
        parser.error(f"no such figure: {', '.join(sorted(unknown))}")
    options.output.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", fl.FloquetLNAWarning)
    print("| quantity | paper | here |\n|---|---|---|")
    for name in options.figures or FIGURES:
        figure = FIGURES[name](options)
        figure.set_layout_engine("constrained")
        figure.savefig(options.output / f"{name}.png", dpi=100)
        plt.close(figure)


if __name__ == "__main__":
    main()
