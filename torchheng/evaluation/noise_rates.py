"""The fidelity at fixed rates within a noise's range of rates, of which a score is the mean."""

from dataclasses import replace
from math import ceil, log10

import numpy as np

from torchheng.evaluation.averages import Averager
from torchheng.system import sampling
from torchheng.system.model import System
from torchheng.system.noise import Lorentzian

RateScan = dict[str, list[float]]
"""The `rates` in 1/s, and at each the mean `fidelities` and their `standard_errors`."""

# A Lorentzian's power at one frequency changes over a decade of rates, so there is a rate in each.
_LEAST_RATES = 3
_MOST_RATES = 9
_LEAST_DRAWS = 16


def _ranged(system: System) -> dict[Lorentzian, str]:
    """The processes with a range of rates, each named after the families that it moves."""
    families: dict[Lorentzian, set[str]] = {}
    for source in system.noise:
        if isinstance(source.process, Lorentzian) and source.process.top_rate:
            moved = {system.parameters[name].family for name in source.loadings}
            families.setdefault(source.process, set()).update(moved)
    labels = [", ".join(sorted(names)) for names in families.values()]
    return {
        process: label if labels.count(label) == 1 else f"{label} ({number})"
        for number, (process, label) in enumerate(zip(families, labels, strict=True), 1)
    }


def rate_scans(noisy: Averager, draws: int) -> dict[str, RateScan]:
    """One for each range, while any other keeps its law. A scan has `draws` in all."""
    system = noisy.simulator.system
    scans = {}
    for process, label in _ranged(system).items():
        assert process.top_rate is not None
        decades = ceil(log10(process.top_rate / process.rate))
        count = int(np.clip(decades + 1, _LEAST_RATES, _MOST_RATES))
        rates = np.geomspace(process.rate, process.top_rate, count).tolist()
        ensemble = sampling.draws(system, max(draws // count, _LEAST_DRAWS))
        averages = [replace(noisy, fixed_rates={process: rate})(ensemble) for rate in rates]
        scans[label] = {
            "rates": rates,
            "fidelities": [1 - each.infidelity for each in averages],
            "standard_errors": [each.standard_error or 0.0 for each in averages],
        }
    return scans


def over_goals(scans: list[RateScan], weights: list[float]) -> RateScan:
    """The weighted mean of each goal's scan of one range."""
    fidelities = np.array([scan["fidelities"] for scan in scans])
    errors = np.array([scan["standard_errors"] for scan in scans])
    return {
        "rates": scans[0]["rates"],
        "fidelities": (weights @ fidelities).tolist(),
        "standard_errors": np.sqrt(np.square(weights) @ errors**2).tolist(),
    }
