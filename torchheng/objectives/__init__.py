"""What training minimises: residuals and penalties, all in units of infidelity."""

from torchheng.objectives.build import exact_objective, perturbative_objective
from torchheng.objectives.objective import Objective

__all__ = ["Objective", "exact_objective", "perturbative_objective"]
