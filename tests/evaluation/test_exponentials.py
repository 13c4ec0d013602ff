import numpy as np
import pytest
import torch
from scipy.linalg import expm

from tests.physics import I2, X, Y, Z, kron
from torchheng.evaluation.exponentials import unitaries


def on(operators):
    return kron(*[operators.get(site, I2) for site in range(4)])


@pytest.mark.parametrize("stray", [0, 1e-12, 1e-6])
def test_cells_that_are_multiples_or_nearly_so(stray, monkeypatch):
    """Two members, with delays and pulses of several phases and lengths. One pulse may stray."""
    drifts = np.multiply.outer([0.7, -1.3], on({0: Z, 1: Z}) + 0.4 * on({2: Z, 3: Z}))
    cells = [
        (0, 1),
        (0, 2),
        (1, 0.5),
        (1j, 0.5),
        (-1, 30),
        (0.3, 1),
        (1, 0),
        (-1j - stray * 1j, 30),
    ]
    drives = [sum(on({k: f.real * X + f.imag * Y}) for k in range(4)) for f, _ in cells]
    angles = np.array([(drifts + drive) * t for drive, (_, t) in zip(drives, cells, strict=True)])
    eigh, counts = torch.linalg.eigh, []
    monkeypatch.setattr(torch.linalg, "eigh", lambda a: counts.append(len(a)) or eigh(a))
    found = unitaries(torch.as_tensor(angles)).numpy()
    assert found == pytest.approx(expm(-1j * angles), abs=5e-13)
    assert counts == [5 if stray else 4]


@pytest.mark.parametrize("duration", [0, 0.01, 1, 20])
@pytest.mark.parametrize("twist", [0, 1e-9, 0.4])
def test_spins_under_a_drive_of_any_phase_or_none(twist, duration):
    """The twist is a Dzyaloshinskii-Moriya coupling, which no phases can make real."""
    rng = np.random.default_rng(0)
    drift = twist * (on({0: X, 1: Y}) - on({0: Y, 1: X}))
    for pair in [(0, 1), (1, 2), (2, 3), (0, 3)]:
        xx, yy, zz = (on(dict.fromkeys(pair, pauli)) for pauli in (X, Y, Z))
        drift = drift + rng.normal() * (2 * zz - xx - yy)
    fields = [*rng.normal(size=(4, 2)), (0, 0), (0, -1)]
    angles = np.array([drift + sum(on({k: x * X + y * Y}) for k in range(4)) for x, y in fields])
    angles *= duration
    wanted = np.array([expm(-1j * each) for each in angles])
    assert unitaries(torch.as_tensor(angles)).numpy() == pytest.approx(wanted, abs=5e-13)
