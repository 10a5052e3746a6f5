"""The one file that every signal model writes: an .npz with an entry for each attribute."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.sky.cube import CylindricalPower
from triadspec.storage import read_arrays, write_arrays

_REQUIRED = ("data", "k_perp", "k_parallel", "power", "title", "description")


@dataclass(frozen=True, kw_only=True)
class Signal:
    """A 21 cm signal as the array sees it, and its true spectrum.

    Attributes
    ----------
    data : (n_lsts, n_pairs, n_channels), in Jy
    spectrum : the mean 3D-FFT power of the skies
    title, description : the model's name in figures, and what it was made from
    coverage : the share of Ω_pp that the skies fill
    excess : (n_pairs,) the factor by which each baseline's power exceeds ``spectrum``; None if 1
    covariance : (n_pairs, n_channels, n_channels) real, in mK² Mpc³, if the signal evolves. A white
        signal has its power on the diagonal. The windowed truth then comes from this, and not
        from ``spectrum`` and ``excess``
    blocks : (n_lsts,) equal for LSTs that see the same simulated volume; None if all differ
    draws : (n_lsts,) equal for LSTs whose skies were not drawn independently; None if all were
    exact : whether ``spectrum`` is what the draws average to, so that the volumes' own
        scatter cancels in a ratio to it
    ensemble : the model's exact power on the grid of ``spectrum``, if it is known
    ionised_fraction, mean_temperature : the share of the volume that is ionised, and the mean in
        mK, at the band's centre; None if they are not known
    paper_model : 1 or 2 for the paper's models, and otherwise 0
    notes : what a reader of the report should know
    """

    data: NDArray
    spectrum: CylindricalPower
    title: str
    description: str
    coverage: float = 1.0
    excess: NDArray | None = None
    covariance: NDArray | None = None
    blocks: NDArray | None = None
    draws: NDArray | None = None
    exact: bool = True
    ensemble: NDArray | None = None
    ionised_fraction: float | None = None
    mean_temperature: float | None = None
    paper_model: int = 0
    notes: list[str] = field(default_factory=list)

    def scaled(self, amplitude: float) -> Self:
        """The same signal with its temperatures multiplied by ``amplitude``."""
        if amplitude == 1:
            return self
        mean = self.mean_temperature
        return replace(
            self,
            data=amplitude * self.data,
            spectrum=replace(self.spectrum, power=amplitude**2 * self.spectrum.power),
            covariance=None if self.covariance is None else amplitude**2 * self.covariance,
            ensemble=None if self.ensemble is None else amplitude**2 * self.ensemble,
            mean_temperature=None if mean is None else amplitude * mean,
            description=f"{self.description}, scaled by {amplitude:g}",
        )

    def write(self, path: str | Path) -> None:
        arrays = {name: value for name, value in vars(self).items() if value is not None}
        write_arrays(path, **vars(arrays.pop("spectrum")), **arrays)

    @classmethod
    def read(cls, path: str | Path, shape: tuple[int, ...] | None = None) -> Self:
        """Read and check a file, whose ``data`` must have ``shape`` if that is given."""
        stored = read_arrays(path)
        if fault := _fault(stored, shape):
            raise InputError(f"The signal file {path} {fault}. Mend the rule that writes it.")
        spectrum = CylindricalPower(*(stored.pop(n) for n in ("k_perp", "k_parallel", "power")))
        for name in stored.keys() - {"data", "excess", "covariance", "blocks", "draws", "ensemble"}:
            stored[name] = stored[name].tolist()
        return cls(spectrum=spectrum, **stored)


def _fault(stored: dict[str, NDArray], shape: tuple[int, ...] | None) -> str | None:
    """What is wrong with a file's arrays, if anything."""
    if missing := [name for name in _REQUIRED if name not in stored]:
        return f"lacks {', '.join(missing)}"
    if unknown := stored.keys() - {*_REQUIRED, *Signal.__dataclass_fields__}:
        return f"has the unknown entries {', '.join(sorted(unknown))}"
    data, k_perp, k_parallel = stored["data"], stored["k_perp"], stored["k_parallel"]
    grid, lsts = (k_perp.size, k_parallel.size), data.shape[:1]
    shapes = {"data": shape or data.shape, "power": grid, "ensemble": grid}
    shapes |= {"excess": data.shape[1:2], "blocks": lsts, "draws": lsts}
    shapes["covariance"] = data.shape[1:] + data.shape[2:]
    for name, wanted in shapes.items():
        if name in stored and stored[name].shape != wanted:
            return f"has {name} of shape {stored[name].shape}, where this run needs {wanted}"
        if name in stored and not np.isfinite(stored[name]).all():
            return f"has values of {name} that are not finite"
    n = k_parallel.size
    if n < 3 or not np.allclose(k_parallel, k_parallel[1] * n * np.fft.fftfreq(n), rtol=1e-5):
        return "has a k_parallel that is not a whole FFT grid, with both signs and in FFT order"
    if k_perp.size < 2 or (np.diff(k_perp) <= 0).any():
        return "has a k_perp that does not ascend"
    return None
