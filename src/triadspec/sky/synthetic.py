"""A random sky with the source counts, spectral indices and footprint of GLEAM."""

import numpy as np
from astropy.coordinates import SkyCoord
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid

from triadspec.errors import InputError
from triadspec.sky.sources import DEFAULT_SPECTRAL_INDEX, REFERENCE_FREQUENCY, Sources

# Franzen et al. (2019): log10(S^2.5 dN/dS) = Σ a_i (log10 S)^i at 154 MHz, in Jy^1.5 / sr.
_COUNT_COEFFICIENTS = (3.52, 0.307, -0.388, -0.0404, 0.0351, 0.00600)
COUNT_FREQUENCY = 154e6
_BRIGHTEST = 75.0
FAINTEST = 0.005
_INDEX_SCATTER = 0.25


def differential_counts(flux: NDArray) -> NDArray:
    """dN/dS in Jy⁻¹ sr⁻¹, for flux densities at 154 MHz in Jy."""
    return 10 ** np.polynomial.polynomial.polyval(np.log10(flux), _COUNT_COEFFICIENTS) / flux**2.5


def _cumulative_counts(faintest: float) -> tuple[NDArray, NDArray]:
    """ln S, descending to just below ``faintest``, and the whole sky's count above each."""
    log_flux = np.arange(np.log(_BRIGHTEST), np.log(faintest) - 0.01, -0.005)
    per_log = 4 * np.pi * differential_counts(np.exp(log_flux)) * np.exp(log_flux)
    return log_flux, cumulative_trapezoid(per_log, -log_flux, initial=0)


def expected_count(min_flux: float) -> float:
    """Roughly how many sources the whole sky has above ``min_flux`` Jy at 200 MHz."""
    at_154 = min_flux * (COUNT_FREQUENCY / REFERENCE_FREQUENCY) ** DEFAULT_SPECTRAL_INDEX
    return float(_cumulative_counts(np.clip(at_154, FAINTEST, _BRIGHTEST))[1][-1])


def in_gleam_footprint(ra: NDArray, dec: NDArray) -> NDArray:
    """South of +30°, and more than 10° from the Galactic plane. Angles are in degrees."""
    return (dec < 30) & (np.abs(SkyCoord(ra, dec, unit="deg").galactic.b.deg) > 10)


def require_valid_cut(min_flux: float) -> None:
    """Refuse a flux cut outside the range of the counts, or one that leaves millions of sources."""
    if not FAINTEST <= min_flux < _BRIGHTEST:
        raise InputError(
            f"The synthetic sky needs a flux cut from {FAINTEST} to {_BRIGHTEST:g} Jy, "
            f"not {min_flux:g}."
        )


def synthetic_sky(min_flux: float, seed: int) -> Sources:
    """Unclustered sources above ``min_flux`` Jy at 200 MHz.

    They are drawn brightest first, so a deeper sky from one seed only adds faint sources.
    """
    require_valid_cut(min_flux)
    # A source with a rising spectrum can pass the cut at 200 MHz from below it at 154 MHz.
    log_flux, brighter = _cumulative_counts(0.8 * min_flux)
    streams = [np.random.default_rng(child) for child in np.random.SeedSequence(seed).spawn(4)]
    rank = np.cumsum(streams[0].exponential(size=int(brighter[-1] + 10 * brighter[-1] ** 0.5 + 10)))
    rank = rank[rank < brighter[-1]]
    alpha = streams[1].normal(DEFAULT_SPECTRAL_INDEX, _INDEX_SCATTER, rank.size)
    sources = Sources(
        ra=streams[2].uniform(0, 360, rank.size),
        dec=np.degrees(np.arcsin(streams[3].uniform(-1, 1, rank.size))),
        flux=np.exp(np.interp(rank, brighter, log_flux))
        * (REFERENCE_FREQUENCY / COUNT_FREQUENCY) ** alpha,
        alpha=alpha,
        origin=f"synthetic sky (seed {seed}) with the source counts of Franzen et al. (2019)",
    )
    return sources[(sources.flux >= min_flux) & in_gleam_footprint(sources.ra, sources.dec)]
