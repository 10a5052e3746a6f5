"""What stays fixed while one set of visibilities is estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from astropy.cosmology import FLRW, Planck18
from numpy.typing import NDArray
from scipy import sparse

from triadspec.errors import InputError
from triadspec.estimate.core.bias import leg_overlaps, overlaps_hold
from triadspec.estimate.core.delay import Taper, kept_indices, whole_bins
from triadspec.estimate.core.motion import SkyMotion
from triadspec.estimate.core.response import LEAST_KEPT, ChannelResponse
from triadspec.estimate.core.transform import Transform
from triadspec.estimate.options import Options
from triadspec.instrument.band import Band
from triadspec.instrument.beam import Beam
from triadspec.instrument.closures import Closure
from triadspec.instrument.redundancy import TriadGroup, vector_classes
from triadspec.physics.cosmology import SPEED_OF_LIGHT, Distances

# The covariance of the groups' noise is a dense matrix in each bin of LST.
MAX_CORRELATED_TRIADS = 2000
# A quarter of the channels may be flagged, so a fit may have at most this share of the delays.
_MOST_FILLED = 0.7


def wedge_edge(triad: Closure, band: Band, options: Options) -> float:
    """The largest delay, in s, that counts as contaminated by foregrounds."""
    return triad.horizon + options.buffer(band)


def window_reach(triad: Closure, band: Band, options: Options) -> float:
    """The delay, in s, beyond which the delay window's dynamic range is judged."""
    return triad.window_horizon + options.buffer(band)


def require_clean_delays(triads: Sequence[Closure], band: Band, options: Options) -> None:
    """Refuse a band that leaves no delay outside the wedge of any triad."""
    highest = whole_bins(band, options.delay_step, options.delay_bin).max(initial=0)
    longest = (highest - options.delay_bin // 2) / band.bandwidth
    smallest = min(triads, key=lambda triad: triad.horizon)
    edge = wedge_edge(smallest, band, options)
    # The taper spreads foregrounds by 6 / bandwidth at the level of 1e-10, whatever the buffer.
    lobe = smallest.horizon + 6 / band.bandwidth
    if longest <= max(edge, lobe) and band.delays.max() > max(smallest.horizon + 1e-6, lobe):
        raise InputError(
            f"No delay lies outside the wedge. A delay step of {options.delay_step} keeps delays "
            f"up to {longest * 1e9:.0f} ns, and a buffer of {options.buffer(band) * 1e9:.0f} ns "
            f"puts the nearest wedge's edge at {edge * 1e9:.0f} ns. Lower the step or the buffer."
        )
    if longest <= max(edge, lobe):
        advice = " A lower [[options.buffer_ns]] gives bins that leak." if longest > lobe else ""
        raise InputError(
            f"No delay lies outside the wedge. {band.n_channels} channels of "
            f"{band.channel_width / 1e3:g} kHz from {band.start / 1e6:.1f} MHz reach "
            f"{longest * 1e9:.0f} ns, and the foregrounds of the smallest triad, {smallest.name}, "
            f"reach {max(edge, lobe) * 1e9:.0f} ns. Use a wider band, finer channels or "
            f"smaller triads.{advice}"
        )


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The triads, band, taper, beam and options of an estimate.

    ``omega_pp`` is in sr. ``motion`` says how one sky moves through the beam. ``every_delay``
    marks the setup of the stages that come before neighbouring delays are averaged.
    ``combined`` says that the groups are combined into modes, and ``fitted`` that their
    foregrounds are fitted. A sample whose model leaks less than
    ``harmless_leakage``, in mK² (Mpc/h)³, is kept whatever its dynamic range. ``transforms`` are
    those that the visibilities went through before closure.
    With ``mean_bias``, the mean inter-baseline bias is divided out where each sample's is not.
    With ``unlike_copies``, so is the loss in averaging redundant copies whose beams differ.
    ``knows_phases`` says whether the foregrounds' phase on each leg is known.
    """

    groups: Sequence[TriadGroup]
    taper: Taper
    omega_pp: float
    options: Options
    motion: SkyMotion
    beam: Beam | None = None
    every_delay: bool = False
    combined: bool = False
    fitted: bool = False
    harmless_leakage: float = 0.0
    transforms: Sequence[Transform] = ()
    mean_bias: bool = False
    unlike_copies: bool = False
    knows_phases: bool = True
    channels: ChannelResponse = field(default_factory=ChannelResponse)
    cosmology: FLRW = field(default_factory=lambda: Planck18)

    def __post_init__(self) -> None:
        if not 0 < self.omega_pp <= 4 * np.pi:
            raise InputError(f"omega_pp must be between 0 and 4π sr, not {self.omega_pp:g}.")
        if (self.options.correct_bias or self.options.chromatic) and self.beam is None:
            raise InputError(
                "The bias correction and the chromatic volume need more than omega_pp. Give a beam."
            )
        beam = self.beam
        if self.options.correct_bias and beam and not overlaps_hold(beam, self.motion.pointings):
            raise InputError(
                "[[options.correct_bias]] needs a drift scan, and the beam of these data is "
                "steered. Leave it unset, and the recipe auto divides out the mean bias."
            )
        require_clean_delays(self.triads, self.band, self.options)

    @property
    def band(self) -> Band:
        return self.taper.band

    @cached_property
    def triads(self) -> list[Closure]:
        """The triad that names each group."""
        return [group.triad for group in self.groups]

    @cached_property
    def kinds(self) -> NDArray:
        """Each group's `Closure.kind`."""
        return np.array([triad.kind for triad in self.triads], dtype=np.int8)

    def by_group(self, of_legs: NDArray) -> list[NDArray]:
        """Values for the legs of one group after another, divided among the groups."""
        return np.split(of_legs, np.cumsum([len(triad.vectors) for triad in self.triads])[:-1])

    @cached_property
    def leg_classes(self) -> list[NDArray]:
        """`vector_classes` of each group's legs: those that see one sky."""
        return self.by_group(vector_classes(np.concatenate([t.vectors for t in self.triads])))

    @cached_property
    def class_vectors(self) -> NDArray:
        """A baseline of each of those classes, in m. Class c is row c − 1."""
        vectors = np.concatenate([triad.vectors for triad in self.triads])
        labels = np.concatenate(self.leg_classes)
        first = np.unique(np.abs(labels), return_index=True)[1]
        return vectors[first] * np.sign(labels[first])[:, None]

    @cached_property
    def class_rates(self) -> NDArray:
        """`SkyMotion.rates` of those baselines."""
        return self.motion.rates(self.class_vectors)

    @cached_property
    def class_kept(self) -> NDArray:
        """All the transforms' `signal_kept` and `visibility_kept` (2, n) of those baselines."""
        kept = np.ones((2, len(self.class_vectors)))
        for transform in self.transforms:
            kept[0] *= transform.signal_kept(self.class_vectors, self.motion)
            kept[1] *= transform.visibility_kept(self.class_vectors, self.motion)
        return kept

    @cached_property
    def class_overlaps(self) -> sparse.csr_array:
        """`SkyMotion.overlaps` of those baselines."""
        return self.motion.overlaps(self.class_vectors)

    @cached_property
    def measured(self) -> "Setup":
        """The setup at whose delays the spectra are measured: this one, unless it averages them."""
        return replace(self, every_delay=True) if self.options.delay_bin > 1 else self

    @property
    def step(self) -> int:
        """The spacing of `kept`."""
        return 1 if self.every_delay else self.options.delay_step

    @cached_property
    def kept(self) -> NDArray:
        """Indices of the reported delays in ``band.delays``."""
        if self.every_delay:
            return kept_indices(self.band, 1)
        return whole_bins(self.band, self.step, self.options.delay_bin)

    @cached_property
    def neighbours(self) -> NDArray:
        """Indices (n_delays, ``options.delay_bin``) of the `measured` delays in each bin."""
        width = self.options.delay_bin
        if width == 1:
            return np.arange(self.kept.size)[:, None]
        return np.abs(self.kept[:, None] + np.arange(width) - width // 2)

    @cached_property
    def delays(self) -> NDArray:
        """The reported delays, in s."""
        return self.band.delays[self.kept]

    @cached_property
    def distances(self) -> Distances:
        return Distances.at(self.band.centre, self.cosmology)

    @cached_property
    def scale(self) -> float:
        """Turns a squared visibility delay spectrum, in (Jy Hz)², into mK² (Mpc/h)³."""
        return self.distances.power_scale(self.omega_pp, self.taper.bandwidth)

    @cached_property
    def wedge_edges(self) -> NDArray:
        """`wedge_edge` of each group in s, or else the delay to which a fit takes the signal."""
        edges = np.array([wedge_edge(triad, self.band, self.options) for triad in self.triads])
        if not self.fitted:
            return edges
        # The fit's modes reach 4 / bandwidth beyond the horizon, and the foregrounds' own phase
        # moves them a little further. Beyond this, over half of a signal is left.
        horizons = np.array([triad.horizon for triad in self.triads])
        return np.maximum(edges, 1.3 * horizons + 4 / self.band.bandwidth)

    @cached_property
    def in_wedge(self) -> NDArray:
        """A mask (n_groups, n_delays) of what is left out: the wedge, and what smoothing erased.

        Delays that are averaged together are in it if any is.
        """
        width = self.options.delay_bin
        lowest = np.maximum((self.kept + width // 2) // width * width - width // 2, 0)
        erased = self.channels.passed((lowest + width - 1) / self.band.n_channels) < LEAST_KEPT
        return (self.band.delays[lowest] <= self.wedge_edges[:, None]) | erased

    @cached_property
    def overlaps(self) -> list[NDArray]:
        """`leg_overlaps` of each group."""
        assert self.beam is not None
        return leg_overlaps(self.triads, self.beam)

    @cached_property
    def beam_spectrum(self) -> NDArray:
        """Ω_pp(ν) / Ω_pp(ν₀) at each channel."""
        assert self.beam is not None
        return self.beam.omega_pp(self.band.frequencies) / self.omega_pp

    def filling_reach(self, horizon: float) -> float:
        """The delays, in s, that fill gaps in a quantity whose foregrounds reach ``horizon``.

        They include the buffer, unless coarse channels would then be too few for the fit.
        """
        reach = horizon + self.options.buffer(self.band)
        return reach if reach < _MOST_FILLED * self.band.delays.max() else horizon

    def visibility_reach(self, triad: Closure) -> float:
        """`filling_reach` of a triad's longest leg."""
        return self.filling_reach(float(triad.lengths.max()) / SPEED_OF_LIGHT)
