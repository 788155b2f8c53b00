"""Limit cycles, Floquet multipliers and intrinsic noise of SBML models."""

from floquet_lna.attractor.cycle import LimitCycle, limit_cycle
from floquet_lna.continuation.bifurcations import Bifurcation
from floquet_lna.continuation.branch import Branch, follow
from floquet_lna.continuation.curves.result import BifurcationCurve
from floquet_lna.continuation.diagrams.result import Diagram, DiagramBranch, diagram
from floquet_lna.data.reading.sources import traces
from floquet_lna.data.traces import Traces
from floquet_lna.errors import (
    ConvergenceError,
    DataError,
    FloquetLNAError,
    FloquetLNAWarning,
    ModelError,
    NoCycleError,
    SimulationError,
    SteadyStateError,
    UnsupportedModelError,
)
from floquet_lna.inference.fitting.fit import fit
from floquet_lna.inference.fitting.function import likelihood_function
from floquet_lna.inference.fitting.profiles import Profiles
from floquet_lna.inference.fitting.result import Fit
from floquet_lna.inference.likelihood import Likelihood, likelihood
from floquet_lna.inference.planning.information import Information, information
from floquet_lna.model.fluctuations import Fluctuation
from floquet_lna.moments.transient import Transient, transient
from floquet_lna.noise.asking import lna
from floquet_lna.noise.comparison import Comparison
from floquet_lna.noise.linear import LinearNoise
from floquet_lna.results import VERSION as __version__
from floquet_lna.sbml.files.bundled import models
from floquet_lna.sbml.loading import load
from floquet_lna.sbml.writing.exporting import export
from floquet_lna.simulation.ensemble import Ensemble, gillespie
from floquet_lna.studies.grid_scan import scan
from floquet_lna.ui import accessor as _accessor
from floquet_lna.ui.plots import plot_sensitivity
from floquet_lna.ui.plots.scan import plot_scan
from floquet_lna.ui.reporting import report

__all__ = [
    "Bifurcation",
    "BifurcationCurve",
    "Branch",
    "Comparison",
    "ConvergenceError",
    "DataError",
    "Diagram",
    "DiagramBranch",
    "Ensemble",
    "Fit",
    "FloquetLNAError",
    "FloquetLNAWarning",
    "Fluctuation",
    "Information",
    "Likelihood",
    "LimitCycle",
    "LinearNoise",
    "ModelError",
    "NoCycleError",
    "Profiles",
    "SimulationError",
    "SteadyStateError",
    "Traces",
    "Transient",
    "UnsupportedModelError",
    "__version__",
    "diagram",
    "export",
    "fit",
    "follow",
    "gillespie",
    "information",
    "likelihood",
    "likelihood_function",
    "limit_cycle",
    "lna",
    "load",
    "models",
    "plot_scan",
    "plot_sensitivity",
    "report",
    "scan",
    "traces",
    "transient",
]

_accessor.install()
