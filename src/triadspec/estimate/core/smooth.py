"""The spectra that foregrounds can have: discrete prolate spheroidal sequences (DPSS)."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from triadspec.instrument.band import Band

# The modes that a fit keeps; smaller eigenvalues are lost in round-off.
_EIGENVALUE_CUTOFF = 1e-12


def whole_nanoseconds(reach: float) -> int:
    """A delay in s, rounded up so that similar triads share their modes."""
    return int(np.ceil(reach * 1e9))


@lru_cache(maxsize=1024)
def dpss_basis(band: Band, reach_ns: int) -> NDArray:
    """`smooth_modes`. They span what hera_filters's do, which also leaves out the last."""
    from scipy.signal.windows import dpss

    n = band.n_channels
    half_width = n * min(reach_ns * 1e-9 * band.channel_width, 0.49)
    # Beyond 2NW modes the eigenvalues fall to ε in ln(8NW) ln(1 / ε) / π² more (Slepian 1965),
    # which is under 40 for any band.
    modes, within = dpss(n, half_width, min(int(2 * half_width) + 40, n), return_ratios=True)
    return np.ascontiguousarray(modes[: np.sum(within >= _EIGENVALUE_CUTOFF) - 1].T)


def smooth_modes(band: Band, reach: float) -> NDArray:
    """Orthonormal spectra (n_channels, n_modes) that span the delays out to ``reach``, in s."""
    return dpss_basis(band, whole_nanoseconds(reach))


def through(spectra: NDArray, first: NDArray, second: NDArray) -> NDArray:
    """Spectra (..., n_channels) times two real matrices in turn."""
    flat = spectra.reshape(-1, len(first))
    if not np.iscomplexobj(flat):
        return (flat @ first @ second).reshape(spectra.shape)
    # Two real products take half the time of a complex one.
    result = np.empty(flat.shape, dtype=complex)
    result.real, result.imag = np.array([flat.real, flat.imag]) @ first @ second
    return result.reshape(spectra.shape)


def smoothed(spectra: NDArray, modes: NDArray) -> NDArray:
    """The part of spectra (..., n_channels) that `smooth_modes` span."""
    return through(spectra, modes, modes.T)
