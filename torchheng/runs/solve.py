"""A config to a pulse, with no folder, log or score."""

from torchheng.config.config import Config
from torchheng.objectives.assembly import Costs
from torchheng.pulses import Pulse
from torchheng.runs.preparation import bound_scales, design_for, require_achievable
from torchheng.runs.process import chosen_device, on_device, threads
from torchheng.system.waveform import Waveform


def solve(
    config: Config,
    *,
    pulse: Pulse | None = None,
    costs: Costs | None = None,
    start: Waveform | None = None,
) -> Waveform:
    """The pulse that `train` would find, for a loop or a notebook that needs no run folder.

    It writes nothing and does not score the pulse, so pass the result to `evaluate` before you
    trust it.

    Args:
        config: The problem, the pulse's form and the training options.
        pulse: A module of your own, in place of the config's.
        costs: Further costs by name, from amplitudes (restarts, steps, controls) to (restarts,),
            in units of infidelity.
        start: A pulse to start from, in place of `pulse.start`.

    Returns:
        The best restart, in rad/s and seconds.

    Raises:
        InputError: If the problem does not fit in memory.
        UnachievableError: If no pulse can reach the target.

    Example:
        >>> import torchheng
        >>> config = torchheng.load_config({
        ...     "system": {"dims": [2], "controls": {"drive": {"x": "Sx1", "max": "25 kHz"}}},
        ...     "pulse": {"steps": 4, "duration": "40 us"},
        ...     "target": {"gate": "X"},
        ... })
        >>> torchheng.evaluate(config, torchheng.solve(config)).met
        True
    """
    settings = config.settings.training
    with config.located(), threads(settings.threads):
        device = chosen_device(settings.device or "cpu")
        design = design_for(config, pulse, costs, start)
        with on_device(design.pulse, device):
            design.validate()
            bound_scales(design, require_achievable(config))
            while not design.finished:
                design.optimizer().step()
            return design.waveform()
