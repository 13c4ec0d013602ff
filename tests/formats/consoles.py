"""What each instrument plays from a file, by its own rules. No torchheng code is used.

Each gives samples as fractions of the field that the user is told to set, and relative lengths.
"""

import json
import re

import jcamp
import numpy as np
import openpulse
from scipy.io import loadmat


def polar(amplitudes, degrees):
    return np.asarray(amplitudes) * np.exp(1j * np.deg2rad(degrees))


def equal(samples):
    return np.asarray(samples), np.ones(len(samples))


def vnmrs(path):
    """A row of no duration sets the scale, and a duration keeps eight bits."""
    scale = 1023
    played = []
    for degrees, amplitude, duration in np.loadtxt(path, ndmin=2):
        if duration < 0.5:
            scale = amplitude
        else:
            played.append((polar(amplitude / scale, degrees), int(duration) & 255))
    return map(np.array, zip(*played, strict=True))


def inova(path):
    """The file's peak is full power. Amplitudes are cut to integers, and phases to 0.25°."""
    rows = np.loadtxt(path, ndmin=2)
    degrees, amplitudes, durations = rows[rows[:, 2] >= 0.5].T
    levels = (amplitudes * (1023 / rows[:, 1].max())).astype(int)
    quarters = ((degrees + 0.125) * 4).astype(int)
    return polar(levels / 1023, quarters / 4), (durations.astype(int) & 255).clip(1)


def bruker_as_written(path):
    shape = jcamp.readfile(str(path))
    return equal(polar(shape["x"] / 100, shape["y"]))


def bruker_to_its_peak(path):
    samples, lengths = bruker_as_written(path)
    return samples / np.abs(samples).max(), lengths


def xepr(path):
    first, *rows, last = path.read_text().splitlines()
    assert re.fullmatch(r"begin shape\d+", first) and last == first.replace("begin", "end")
    return equal(np.loadtxt(rows, delimiter=",", ndmin=2) @ [1, 1j])


def _value(node):
    kind = type(node).__name__
    if kind == "BinaryExpression":
        return _value(node.lhs) + {"+": 1, "-": -1}[node.op.name] * _value(node.rhs)
    if kind == "UnaryExpression":
        return -_value(node.expression)
    return node.value * (1j if kind == "ImaginaryLiteral" else 1)


def openpulse_port(path):
    calibration = openpulse.parse(path.read_text()).statements[-2]
    return equal([_value(node) for node in calibration.body[-1].init_expression.values])


def iq(path):
    if path.suffix == ".npy":
        return equal(np.load(path))
    if path.suffix == ".mat":
        variables = loadmat(path, squeeze_me=True)
        return equal(variables["I"] + 1j * variables["Q"])
    columns = np.loadtxt(path, delimiter=",", skiprows=1)
    return equal(columns[:, :2] @ [1, 1j])


def zurich(path):
    columns = np.loadtxt(path, delimiter=",")
    assert len(columns) % 16 == 0 and len(columns) >= 32 and np.abs(columns).max() <= 1
    return equal(columns @ [1, 1j])


def quantum_machines(path):
    config = json.loads(path.read_text())
    (pulse,) = config["pulses"].values()
    volts = np.array([config["waveforms"][pulse["waveforms"][axis]]["samples"] for axis in "IQ"])
    assert pulse["length"] == volts.shape[1] >= 16 and pulse["length"] % 4 == 0
    assert np.abs(volts).max() < 0.5
    return equal([1, 1j] @ np.round(volts * 2**16) / 32767)


def qblox(path):
    sequence = json.loads(path.read_text())
    data = {wave["index"]: wave["data"] for wave in sequence["waveforms"].values()}
    first, second, wait = map(
        int, re.search(r"play (\d+),(\d+),(\d+)", sequence["program"]).groups()
    )
    assert wait == len(data[first]) and 2 * wait <= 16384
    return equal([1, 1j] @ np.round(np.array([data[first], data[second]]) * 32767) / 32767)


def qick(path):
    columns = np.load(path)
    assert columns.dtype == np.int16 and len(columns) % 16 == 0 and np.abs(columns).max() <= 32766
    return equal(columns @ [1, 1j] / 32766)


def pulseq(path):
    """The samples are in Hz, and one microsecond apart."""
    text = path.read_text()
    hertz = float(re.search(r"\[RF\]\n1 (\S+)", text)[1])
    block = int(re.search(r"\[BLOCKS\]\n1 (\d+)", text)[1])
    magnitudes, turns = (np.array(part.split()[3:], float) for part in text.split("shape_id")[1:])
    assert len(magnitudes) == 10 * block and magnitudes.max() <= 1
    return hertz * polar(magnitudes, 360 * turns)
