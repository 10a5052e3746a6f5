"""The settings of the studies that go beyond the paper. All are off by default."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from triadspec.settings import Settings, Whole, listed


class Study(Settings):
    """One study, with its own table, figure and numbers in the report."""

    enabled: bool = False
    """Whether to run it."""


class Noise(Study):
    """Thermal noise in two independent halves, its breakdown, and a forecast."""

    integration_time: float = Field(default=100.0, gt=0)
    """Of one LST sample on one night, both halves together, in s."""
    nights: Whole = Field(default=100, ge=1)
    """Nights that are averaged coherently."""
    redundancy: Whole = Field(default=10, ge=1)
    """Copies of each baseline that are averaged coherently."""
    receiver_temperature: float = Field(default=100.0, ge=0)
    """In K, on top of hera_sim's sky temperature for HERA."""
    coupling_amplitude: float = Field(default=2e-3, gt=0, le=0.1)
    """The share of its voltage that a dish passes to a neighbour."""
    trials: Whole = Field(default=60, ge=2)
    """Realisations of the noise."""


class Weighting(Study):
    """Inverse-variance weights against plain means, with the noise of `extensions.noise`."""


class Systematics(Study):
    """Gains, cable reflections, crosstalk, and beams that differ between antennas."""

    gain_spread: float = Field(default=0.1, ge=0)
    """The scatter of hera_sim's bandpasses between antennas."""
    reflection_amplitude: float = Field(default=0.01, ge=0, lt=1)
    """Of each antenna's cable reflection."""
    reflection_delay_ns: float = Field(default=1200.0, gt=0)
    """Its delay; antennas scatter about it by 50 ns."""
    crosstalk_amplitude: float = Field(default=1e-6, ge=0)
    """The share of the autocorrelation that couples into each baseline."""
    crosstalk_delay_ns: float = Field(default=2000.0, gt=0)
    """Its delay; baselines scatter about it by 50 ns."""
    beam_scatter: float = Field(default=0.03, ge=0, le=0.2)
    """The fractional scatter of the beam's width between antennas."""
    beam_min_flux: float = Field(default=1.0, ge=0)
    """Sources from this flux up, in Jy, are seen through the differing beams."""


class UnwrappedStudy(Study):
    """The unwrapped closure phase as an estimator, and how much of the wedge it wins back."""


class Closures(Study):
    """Closure amplitudes, alone and with the phases, against the truth of every model."""


class Bias(Study):
    """The inter-baseline bias, predicted and corrected, on the realisations of `precision`."""


class Diffuse(Study):
    """Diffuse foregrounds, and their effect on the flags."""

    map: str | None = None
    """A HEALPix FITS map in K, in either ordering; null is a seeded synchrotron model."""
    map_frequency: float = Field(default=408e6, ge=1e6)
    """The frequency of that map, in Hz."""
    spectral_index: float = Field(default=-2.55, ge=-5, le=0)
    """T ∝ ν^spectral_index."""


class Fit(Study):
    """`fit_foregrounds` beside the paper's estimator, under the sky of the study `diffuse`."""


class Fringe(Study):
    """`fringe_filter` against hera_sim's crosstalk and coupling. It has its own array and sky."""

    hours: float = Field(default=6.0, ge=3, le=12)
    """The length of each of its two nights."""
    crosstalk_amplitude: float = Field(default=2e-5, gt=0)
    """As a share of the autocorrelation."""
    coupling_amplitude: float = Field(default=2e-3, gt=0)
    """The share of its voltage that a dish passes to its nearest neighbour."""
    trials: Whole = Field(default=6, ge=2)
    """The skies from which the signal's recovery is measured."""


class Precision(Study):
    """The estimator's bias for each triad shape, from many small Model 1 cubes."""

    realisations: Whole = Field(default=18000, ge=2)
    """Rounded up to a whole number for each LST."""
    cells: Whole = Field(default=96, ge=8, multiple_of=2)
    """Cells across the field of those cubes."""


class CoverageStudy(Study):
    """How often limits and error bars hold the truth. It has its own array, sky and signal."""

    trials: Whole = Field(default=100, ge=8)
    """Estimates for each regime and strength of the signal."""
    regimes: Annotated[list[str], BeforeValidator(listed), Field(min_length=1)] | None = None
    """Names from the table in docs/coverage.md, such as [drift_short, steep]; null is all."""


class Extensions(Settings):
    """Studies beyond the paper. They leave the verdict alone, and most use the first model."""

    noise: Noise = Noise()
    weighting: Weighting = Weighting()
    systematics: Systematics = Systematics()
    unwrapped: UnwrappedStudy = UnwrappedStudy()
    closures: Closures = Closures()
    bias: Bias = Bias()
    diffuse: Diffuse = Diffuse()
    fit: Fit = Fit()
    fringe: Fringe = Fringe()
    precision: Precision = Precision()
    coverage: CoverageStudy = CoverageStudy()

    @property
    def enabled(self) -> list[str]:
        """The names of the studies to run."""
        return [name for name, study in self if study.enabled]
