"""A proposal with its array, beam, sky and bins worked out."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from astropy.cosmology import FLRW
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.estimate.core.delay import Taper
from triadspec.estimate.core.motion import SkyMotion
from triadspec.estimate.recipe.averages import coherent_length
from triadspec.forecasting.curves import curve_of
from triadspec.forecasting.settings import Proposal
from triadspec.instrument.array import AntennaArray, Pair
from triadspec.instrument.band import Band
from triadspec.instrument.beam import Beam
from triadspec.instrument.beam_models import load_beam
from triadspec.instrument.reach import affordable_reach
from triadspec.instrument.site import (
    SIDEREAL_DAY,
    SITES,
    earth_location,
    local_directions,
    plain_name,
    site_named,
)
from triadspec.instrument.spanning import no_longer_than
from triadspec.physics.cosmology import (
    HI_FREQUENCY,
    Distances,
    cosmology_of,
    jansky_per_millikelvin,
)
from triadspec.sky.diffuse import SYNCHROTRON_INDEX, synchrotron_spectrum
from triadspec.sky.temperature import SkyTemperature
from triadspec.visibilities.arrays import Visibilities
from triadspec.visibilities.layout import Layout, read_layout

_RECEIVER_K = 100.0
# Σ S² over a steradian in Jy², at 200 MHz, of GLEAM's sources below 10 Jy. A beam of HERA's size
# usually holds none that is brighter. Their spectra go as ν^−0.8.
_SOURCES, _SOURCES_AT = 1.07e4, 200e6
# The field is looked at in so many LSTs.
_LSTS = 25
_MOST_CHANNELS = 4096


@dataclass(frozen=True, kw_only=True)
class Observation:
    """Times are in s.

    Attributes
    ----------
    pairs : the baselines that are used
    sefd : in Jy, the RMS over the band and the LSTs
    track, nights : the length of one night, and their number, which need not be whole
    notes : what was assumed
    """

    array: AntennaArray
    pairs: list[Pair]
    taper: Taper
    omega_pp: float
    motion: SkyMotion
    cosmology: FLRW
    sefd: float
    track: float
    nights: float
    lst_bin: float
    feeds: int
    notes: list[str]

    @classmethod
    def of(cls, proposal: Proposal) -> Self:
        band = _band(proposal)
        layout = Layout(proposal.array, None, "the antennas given")
        if isinstance(proposal.array, str):
            layout = read_layout(proposal.array)
        elif not isinstance(proposal.array, AntennaArray):
            raise InputError("[[array]] is a telescope's name, a file or an AntennaArray.")
        array = layout.array
        if len(array.numbers) < 3:
            raise InputError("A closure phase needs three antennas. Give a larger [[array]].")
        notes = [f"The array is {layout.description}."]
        site = site_named(proposal.site) if proposal.site else layout.site
        if site is None:
            site = SITES["hera"]
            notes.append("The array states no site, so it has HERA's. [[site]] names another.")
        beam = _beam(proposal, band)
        omega_pp = proposal.omega_pp if beam is None else float(beam.omega_pp())
        assert omega_pp is not None and proposal.lst_range is not None
        lst = (proposal.lst_range[0] + np.linspace(0, min(proposal.track, 23.9), _LSTS)) % 24
        pointing = _pointings(proposal, lst, np.radians(site[0]))
        labels = Visibilities(
            data=np.empty((lst.size, 0, band.n_channels)),
            pairs=[],
            array=array,
            band=band,
            jd=lst / 24,
            lst=lst,
            location=earth_location(*site),
            pointing=pointing,
        )
        motion = SkyMotion.of(labels, omega_pp)

        reach = proposal.max_baseline or affordable_reach(array, array.pairs)
        if not (pairs := no_longer_than(array, array.pairs, reach)):
            raise InputError(f"No baseline is as short as {reach:g} m. Raise [[max_baseline]].")
        track = proposal.track / 24 * SIDEREAL_DAY
        lst_bin = min(proposal.lst_bin or coherent_length(motion, array.vectors(pairs)), track)
        sky = SkyTemperature(
            frequency=band.centre, latitude=np.radians(site[0]), omega_pp=omega_pp, beam=beam
        )
        taper = Taper(band)
        sefd = _sefd(proposal, taper, sky, lst, pointing)
        origin = "as given" if proposal.sefd is not None else "from the sky and a receiver of 100 K"
        notes.append(
            f"It uses {len(pairs)} baselines of up to {reach:g} m, in bins of {lst_bin:.0f} s of "
            f"LST. The beam has Ω_pp = {omega_pp:.3g} sr, and the SEFD is {sefd:.0f} Jy, {origin}."
        )
        return cls(
            array=array,
            pairs=pairs,
            taper=taper,
            omega_pp=omega_pp,
            motion=motion,
            cosmology=cosmology_of(proposal.cosmology),
            sefd=sefd,
            track=track,
            nights=proposal.hours / proposal.track,
            lst_bin=lst_bin,
            feeds=proposal.feeds,
            notes=notes,
        )

    @property
    def distances(self) -> Distances:
        return Distances.at(self.taper.band.centre, self.cosmology)

    def brightness(self, vectors: NDArray) -> NDArray:
        """The RMS in Jy of the foregrounds on baselines (n, 3) in m: sources and the Galaxy."""
        frequency = self.taper.band.centre
        ell = 2 * np.pi * np.linalg.norm(vectors, axis=1) / self.motion.wavelength
        per_kelvin = 1e3 * jansky_per_millikelvin(frequency)
        diffuse = per_kelvin**2 * synchrotron_spectrum(ell, frequency)
        return np.sqrt(self.omega_pp * (_SOURCES * (frequency / _SOURCES_AT) ** -1.6 + diffuse))

    def variance(self, seconds: float) -> float:
        """Of one channel of one baseline after so many seconds, in Jy²: the radiometer equation."""
        return self.sefd**2 / (self.taper.band.channel_width * seconds)

    def noise_power(self, seconds: float) -> float:
        """Of one baseline in one half, for so many seconds of each night, in mK² (Mpc/h)³."""
        per_variance = (
            self.distances.power_scale(self.omega_pp, 1.0) * self.taper.band.channel_width
        )
        return per_variance * self.variance(seconds * self.nights / 2)


def _band(proposal: Proposal) -> Band:
    low, high = (1e6 * limit for limit in proposal.band)
    if high >= HI_FREQUENCY:
        raise InputError("[[band]] is in MHz, and must lie below the 21 cm line's own 1420 MHz.")
    width = 1e3 * proposal.channel_width
    count = int((high - low) / width + 1e-6) + 1
    if count > _MOST_CHANNELS:
        raise InputError(
            f"The band has {count} channels, and a forecast takes at most {_MOST_CHANNELS}. "
            "[[channel_width]] is in kHz."
        )
    return Band.from_frequencies(low + width * np.arange(count))


def _beam(proposal: Proposal, band: Band) -> Beam | None:
    if proposal.omega_pp is not None or isinstance(proposal.beam, Beam):
        return proposal.beam
    name = proposal.beam
    if name is None and isinstance(proposal.array, str) and plain_name(proposal.array) in SITES:
        name = plain_name(proposal.array)
    if name is None:
        raise InputError("The noise depends on the primary beam. Give [[beam]] or [[omega_pp]].")
    return load_beam(name, band)


def _pointings(proposal: Proposal, lst: NDArray, latitude: float) -> NDArray | None:
    if proposal.pointing is None:
        return None
    ra, dec = np.radians(proposal.pointing)
    directions = local_directions(lst * np.pi / 12 - ra, np.array(dec), latitude).T
    if directions[:, 2].min() <= 0:
        raise InputError(
            f"The field is below the horizon at LST {lst[directions[:, 2].argmin()]:.1f} h. Give "
            f"an [[lst_range]] about {proposal.pointing[0] % 360 / 15:.1f} h."
        )
    return directions


def _sefd(
    proposal: Proposal, taper: Taper, sky: SkyTemperature, lst: NDArray, pointing: NDArray | None
) -> float:
    frequencies = taper.band.frequencies
    if proposal.sefd is not None:
        given = curve_of(proposal.sefd, "sefd", ("MHz", "Jy"))(frequencies / 1e6)
        if np.isnan(given).any():
            raise InputError(f"The table of [[sefd]] must cover the band, {taper.band}, in MHz.")
        return float(np.sqrt(taper.average(given**2)))
    centres = [None] * lst.size if pointing is None else list(pointing)
    kelvin = np.array([sky.kelvin(hour, centre) for hour, centre in zip(lst, centres, strict=True)])
    kelvin = np.outer(kelvin, (frequencies / sky.frequency) ** SYNCHROTRON_INDEX) + _RECEIVER_K
    # The estimator weighs all LSTs alike, so their noise powers add in quadrature.
    return float(sky.jansky_per_kelvin * np.mean(taper.average(kelvin**2) ** 2) ** 0.25)
