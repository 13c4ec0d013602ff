"""The keys of a config's `system`.

The docstrings of the classes and under the keys are shown to users, as the help of the JSON Schema.
Only the form of a value is checked here. Units and meaning are checked where it is read.
"""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from torchheng.language.fields import AnyCase, Expression, Nested, Real, Section, Text, Whole

# Far more sites than can be simulated, so that the limits on levels are the ones that users meet.
_MOST_SITES = 64
# A pulse is scored on a part of a network this large. Its weights are held as a dense matrix.
MOST_NETWORK_SITES = 1000
# Each control adds dense operators, and two variables to every step.
_MOST_CONTROLS = 64
# Twice that of a van der Waals force. Higher powers of a distance risk overflow.
_HIGHEST_EXPONENT = 12
# An amplifier this sharp is a hard limiter already, and higher powers of its input risk overflow.
_HIGHEST_SHARPNESS = 20

Pair = Annotated[list[Expression], Field(min_length=2, max_length=2)]
"""[low, high]."""
_Site = Annotated[Whole, Field(ge=1)]
_Levels = Annotated[Whole, Field(ge=2)]
_Weight = Annotated[Real, Field(ge=0)]
_Point = Annotated[list[Real], Field(min_length=1, max_length=3)]
_OnePerSite = Field(min_length=2, max_length=MOST_NETWORK_SITES)


def _without_unit(value: Any) -> Any:
    if isinstance(value, str) and value.endswith(("Hz", "/s")):
        raise ValueError("expected a plain number; the parameter that it multiplies has the unit")
    return value


_Factor = Annotated[Real, BeforeValidator(_without_unit)]


class ParameterSection(Section):
    """A named parameter. A bare value is a constant."""

    nominal: Expression | None = None
    """The value in H_pri; by default the middle of the range, or the mean of the values."""
    range: Pair | None = None
    """Its side of the design box."""
    std: Expression | None = None
    """The width of a normal or half-normal law about the nominal value."""
    distribution: Annotated[Literal["uniform", "normal", "half-normal", "sine"], AnyCase] | None = (
        None
    )
    """The law at scoring; by default normal with std, else uniform on the range.
    sine: the density sin(angle) on the range, for powders."""
    values: Annotated[list[Expression], Field(min_length=1)] | None = None
    """A law that is a list of values."""
    weights: list[_Weight] | None = None
    trainable: Pair | None = None
    """Bounds within which training may move the nominal value."""


class ControlSection(Section):
    """H += x(t) · x + y(t) · y, with x² + y² ≤ max²."""

    x: Expression
    y: Expression | None = None
    max: Expression
    """A frequency, or a voltage before a resonator."""
    min: Expression | None = None
    """For a control without y, the lowest x. By default −max."""


class NetworkSection(Section):
    """The sites that sum(…) runs over, and the larger network on which the pulse is scored."""

    sites: Annotated[list[_Site], Field(min_length=1)] | None = None
    """By default all."""
    size: Annotated[Whole, Field(ge=1, le=_MOST_SITES)] | None = None
    """The number of these sites at scoring. Of a larger geometry, the most strongly coupled."""
    lattice: Annotated[list[_Site], Field(min_length=1, max_length=3)] | None = None
    """The sites along x, y and z, at distance 1: [6] is a chain, and [2, 3] a square lattice."""
    periodic: bool = False
    """Join the lattice's opposite edges."""
    positions: Annotated[list[_Point], _OnePerSite] | None = None
    """The coordinates of each site, in any one unit of length."""
    couplings: Annotated[list[list[_Factor]], _OnePerSite] | None = None
    """A matrix of plain numbers, which weight the summands of every sum over pairs."""
    exponent: Annotated[Real, Field(ge=0, le=_HIGHEST_EXPONENT)] | None = None
    """A pair at distance r has the weight 1 / r^exponent."""
    cutoff: Annotated[Real, Field(gt=0)] | None = None
    """Pairs further apart are not coupled. On a lattice without an exponent it is 1."""
    axis: Annotated[list[Real], Field(min_length=3, max_length=3)] | None = None
    """The static field's direction. A pair at the angle θ to it gains (3 cos²θ − 1) / 2."""
    species: dict[Text, Annotated[list[_Site], Field(min_length=1)]] = {}
    """The sites of each species or cluster, for sums such as sum(Sx[i], H)."""
    drift: Expression | None = None
    """Another drift for scoring, such as one with another coupling tensor."""


class LindbladSection(Section):
    """The jump operator √rate · operator."""

    operator: Nested
    rate: Expression


class RelaxationSection(Section):
    """Relaxation, used at scoring."""

    depolarizing: Expression | None = None
    """The time in which every state's distance from the mixed state shrinks by e."""
    T1: Nested | None = None
    """The time of decay to the equilibrium: one for all sites, or a list."""
    equilibrium: Annotated[Literal["ground", "mixed"], AnyCase] | None = None
    """Where T1 leads: to level 0 (the default), or to equal populations, as in NMR."""
    T2: Nested | None = None
    """The total coherence time, at most 2 T1."""
    lindblad: list[LindbladSection] = []


class NoiseSection(Section):
    """Noise on parameters. Entries are independent, and add."""

    parameter: Nested
    """A name, or a list of names for correlated noise."""
    spectrum: Annotated[Literal["ou", "telegraph", "white", "1/f", "table"], AnyCase] = "ou"
    std: Nested | None = None
    """ou and telegraph: the standard deviation, one per parameter."""
    rate: Nested | None = None
    """ou and telegraph: the correlation is exp(−rate |t|). [low, high] is a range of rates."""
    amplitude: Nested | None = None
    """white and 1/f: √(S(1 Hz) · 1 Hz) for the one-sided S.
    table: the unit whose square per Hz the file is in."""
    band: Pair | None = None
    """1/f: the lowest and highest frequency."""
    file: Text | None = None
    """table: rows of frequency and S."""
    columns: list[Text] | None = None
    """table: headings in place of the file's own, such as [f (MHz), S]."""
    correlation: list[list[Real]] | None = None
    """The correlation matrix between the parameters; by default the identity."""


class BandwidthSection(Section):
    """The kernel (W − iδ(1 − Wt)) exp(−Wt)."""

    width: Expression
    """W."""
    transient: Expression = 0
    """δ."""


class ResponseSection(Section):
    """A measured linear response, scaled to a steady gain."""

    impulse: Text | None = None
    """A file with rows of time, real part and optionally imaginary part."""
    frequency: Text | None = None
    """A Touchstone file, or rows of frequency and a response: complex, polar or only its size."""
    carrier: Expression | None = None
    """The carrier, for a file at absolute frequencies. Without it they are offsets."""
    trace: Text | None = None
    """Which of the file's traces is the response, such as S21."""
    columns: list[Text] | None = None
    """Headings in place of the file's own, such as [f (GHz), dB, phase (deg)]."""
    gain: Expression = 1


class CompressionSection(Section):
    """An amplifier that saturates."""

    saturation: Expression
    sharpness: Annotated[Whole, Field(ge=1, le=_HIGHEST_SHARPNESS)] = 1
    phase: Expression = 0
    """The phase shift at saturation."""


class ResonatorSection(Section):
    """A matched tank circuit, driven in volts."""

    source_resistance: Expression
    resistance: Expression
    matching_capacitance: Expression
    tuning_capacitance: Expression
    inductance: Expression
    carrier: Expression
    coupling: Expression
    """The field per current, such as 40 MHz/A."""
    nonlinearity: Expression = 0
    """α in L = L₀ (1 + α |I|²), in 1/A^2."""


class HardwareSection(Section):
    """One model in the chain from input to field. Its values may use the parameters."""

    bandwidth: BandwidthSection | None = None
    response: ResponseSection | None = None
    compression: CompressionSection | None = None
    crosstalk: list[list[Expression]] | None = None
    """Output i is the sum of entry (i, j) times input j."""
    resonator: ResonatorSection | None = None
    kick: Expression | None = None
    """A phase transient, as a time: each jump Δ of x + iy adds a field of the area i · kick · Δ."""
    controls: list[Text] | None = None
    """The controls it acts on; by default all."""


def _bare_value_as_nominal(value: Any) -> Any:
    # A list is passed on as it is, to be refused as not being a mapping of keys.
    if isinstance(value, dict | list):
        return value
    return {"nominal": value}


Parameter = Annotated[
    ParameterSection,
    BeforeValidator(_bare_value_as_nominal, json_schema_input_type=ParameterSection | str | float),
]
"""A parameter's keys, or just its value."""


class SystemSection(Section):
    """The physical model."""

    dims: Annotated[list[_Levels], Field(min_length=1, max_length=_MOST_SITES)]
    """The levels of each site. For a cut-off oscillator, this is a first guess."""
    truncated: list[_Site] | None = None
    """The sites that are cut-off oscillators. By default those of three or more levels on which
    a or adag acts."""
    parameters: dict[str, Parameter] = {}
    operators: dict[str, Nested] = {}
    """Names for expressions, matrices and .npy files."""
    drift: Expression = 0
    controls: Annotated[dict[str, ControlSection], Field(min_length=1, max_length=_MOST_CONTROLS)]
    network: NetworkSection = NetworkSection()
    hardware: list[HardwareSection] = []
    noise: list[NoiseSection] = []
    relaxation: RelaxationSection = RelaxationSection()
