"""The smooth spectra that the fit may use."""

from numpy.typing import NDArray

from triadspec.estimate.core.smooth import smooth_modes
from triadspec.instrument.band import Band
from triadspec.physics.cosmology import SPEED_OF_LIGHT

# The spectra of the sources and of the beam widen every horizon by about this much, in s.
_INTRINSIC = 10e-9
# The slowest ripples of the gains' amplitudes cannot be told from the sky, and stay in a product.
# Without this much more reach, echoes of 1% left up to 16 mK² on single shapes, and with it 0.6.
_SLOW_RIPPLES = 30e-9


def reach_of_power(length: float) -> float:
    """The largest delay in |V|² on a baseline of this length in m, which is twice its horizon."""
    return 2 * length / SPEED_OF_LIGHT + _INTRINSIC


def reach_of_product(lengths: NDArray) -> float:
    """The delays of the product of visibilities on baselines of these lengths in m."""
    return float(lengths.sum()) / SPEED_OF_LIGHT + _INTRINSIC + _SLOW_RIPPLES


def modes_of_power(band: Band, length: float) -> NDArray:
    """Shape (n_channels, n_modes). Baselines within a metre of each other share theirs."""
    return smooth_modes(band, reach_of_power(float(round(length + 0.5))))
