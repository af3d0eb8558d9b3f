"""Questions about a model's long run: R0, equilibria, the stochastic threshold and stability.

structure -> linear -> cases    what is infected, its linear equation, and the equations without it
sorting, events, survival       the state without infection, and which classes last there
moments, quadrature, sampling   the ways to average over that state; `exponents` chooses
threshold, reproduction, boundary, stability, formulas    the answers
"""

from compartc.analysis.analysis import Analysis
from compartc.analysis.equilibria import Equilibrium
from compartc.analysis.exponents.boundary_law import BoundaryLaw, Density
from compartc.analysis.sensitivity import Critical, critical, over_values
from compartc.analysis.stability import Stability
from compartc.analysis.threshold import Threshold

__all__ = [
    "Analysis", "BoundaryLaw", "Critical", "Density", "Equilibrium", "Stability", "Threshold",
    "critical", "over_values",
]  # fmt: skip
