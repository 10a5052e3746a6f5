"""Putting a data set's values on one scale: Jy, with Stokes I the mean of two feeds."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from triadspec.cosmology import jansky_per_millikelvin
from triadspec.errors import InputError
from triadspec.visibilities.dataset import Dataset
from triadspec.visibilities.polarisation import STOKES_I
from triadspec.visibilities.reading import Reading

# Each unit's spellings. Letter case counts only in a prefix: a FITS header's MJY could be either.
_SPELLINGS = {
    "uncalib": r"(?i:uncalib(rated)?|none|)",
    "Jy": r"(?i:jy|janskys?)",
    "mJy": r"m(?i:jy)",
    "K str": r"(?i:k[ .*]*st?r)",
    "mK str": r"m(?i:k[ .*]*st?r)",
}


def known_unit(stated: str) -> str | None:
    """The usual spelling of a unit that can be converted to Jy, or of ``uncalib``."""
    return next((u for u, form in _SPELLINGS.items() if re.fullmatch(form, stated.strip())), None)


def _unknown_unit(dataset: Dataset, option: str) -> InputError:
    if dataset.units.strip().lower() in ("k", "mk"):
        return InputError(
            f"{dataset.name} is in {dataset.units}, and converting that to Jy needs the area of "
            "the beam that it was made with, which the file does not hold. Give visibilities in "
            "Jy, from before any step such as hera_pspec's Jy_to_mK."
        )
    return InputError(
        f"{dataset.name} is in '{dataset.units}', which has no certain value in Jy. State the "
        f"unit with {option}: one of {', '.join(_SPELLINGS)}."
    )


@dataclass(frozen=True)
class FluxScale:
    """A data set's unit and convention. ``notes`` are sentences that lack only their subject."""

    unit: str
    convention: str
    notes: list[str]

    @classmethod
    def of(cls, dataset: Dataset, pol: int, declared: Reading, *, model: bool) -> "FluxScale":
        """What the user declares, or else what the file states."""
        notes, stated = [], known_unit(dataset.units)
        unit = declared.units or stated
        if unit is None:
            raise _unknown_unit(
                dataset, "[[reading.model_units]]" if model else "[[reading.units]]"
            )
        if stated not in (unit, "uncalib"):
            notes.append(f"states the unit {dataset.units}: taking it as {unit}, as declared.")
        if unit == "uncalib" or pol == STOKES_I:
            # Stokes I is the same in either convention.
            return cls(unit, "avg", notes)
        written = dataset.convention and str(dataset.convention).strip().lower()
        convention = declared.pol_convention or written
        if not convention:
            notes.append(
                "sets no pol_convention: assuming 'avg' ('sum' would give 4 times the power)."
            )
        elif convention not in ("avg", "sum"):
            option = "[[reading.model_pol_convention]]" if model else "[[reading.pol_convention]]"
            raise InputError(
                f"{dataset.name} has the unknown pol_convention '{convention}'. State avg or sum "
                f"with {option}."
            )
        elif written and written != convention:
            notes.append(f"sets pol_convention '{written}': taking '{convention}', as declared.")
        return cls(unit, convention or "avg", notes)

    @property
    def calibrated(self) -> bool:
        return self.unit != "uncalib"

    def factors(self, frequencies: NDArray) -> NDArray:
        """What multiplies the values at each frequency, in Hz."""
        factors = np.ones(len(frequencies))
        if self.unit.endswith("K str"):
            factors *= 1e3 * jansky_per_millikelvin(frequencies)
        if self.unit.startswith("m"):
            factors /= 1e3
        # With I = XX + YY, one product holds half of the flux.
        return 2 * factors if self.convention == "sum" else factors
