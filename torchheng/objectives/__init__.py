"""What training minimises: residuals and penalties, all in units of infidelity."""

from torchheng.objectives.exact import exact_objective
from torchheng.objectives.objective import Objective
from torchheng.objectives.perturbative import perturbative_objective

__all__ = ["Objective", "exact_objective", "perturbative_objective"]
