"""The result that users get back."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.table import QTable

from triadspec.errors import InputError
from triadspec.estimate.notes import flag_counts, spectrum_notes
from triadspec.estimate.tables import Spectra
from triadspec.storage import atomic_path, read_json, read_table, write_json, write_table

TABLES = ("samples", "spectra", "averaged")
FILES = (*(f"{name}.ecsv" for name in TABLES), "summary.json")


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """Power spectra with units, and an account of how they were made.

    Attributes
    ----------
    samples : V_eff, b_eff and the flags of each triad and LST
    spectra : each triad's closure-phase and visibility power against delay
    averaged : all triads in bins of k, with Δ² and its 2σ upper limit
    notes : what was assumed, dropped or filled in, as sentences
    summary : the settings, counts and inputs
    """

    samples: QTable = field(repr=False)
    spectra: QTable = field(repr=False)
    averaged: QTable = field(repr=False)
    notes: list[str]
    summary: dict[str, Any] = field(repr=False)

    @classmethod
    def from_spectra(cls, spectra: Spectra, notes: list[str], summary: dict[str, Any]) -> Self:
        """Tabulate the spectra, adding the account of flags and in-painting."""
        samples, setup = spectra.samples, spectra.setup
        notes, counts = notes + spectrum_notes(spectra), flag_counts(spectra)
        names = [triad.name for triad in setup.triads]
        return cls(
            samples=spectra.samples_table(),
            spectra=spectra.spectra_table(),
            averaged=spectra.averaged_table(),
            notes=notes,
            summary={
                **summary,
                "omega_pp": setup.omega_pp,
                "redshift": setup.distances.redshift,
                "band_mhz": [setup.band.start / 1e6, setup.band.stop / 1e6],
                "n_channels": setup.band.n_channels,
                "cosmology": setup.cosmology.name or repr(setup.cosmology),
                "options": setup.options.model_dump(),
                "flagged_fraction": dict(zip(names, samples.flagged.mean(axis=0), strict=True)),
                "flagged_by_reason": {reason.name.lower(): n for reason, n in counts.items()},
                "n_inpainted": int(np.sum(samples.n_inpainted)),
                "n_members": {g.triad.name: len(g.members) for g in setup.groups},
            },
        )

    def best_limit(self) -> str:
        """A sentence that gives the lowest 2σ upper limit on Δ²."""
        limits = self.averaged["delta_sq_upper"].value
        if np.isnan(self.averaged["p_closure_err"]).all():
            return "There is no upper limit: error bars need two LSTs, or two halves."
        if np.isnan(limits).all():
            return "There is no upper limit: the visibilities are too noisy."
        best = np.nanargmin(limits)
        return (
            f"Lowest 2σ upper limit: Δ² < ({np.sqrt(limits[best]):.4g} mK)² at "
            f"k = {self.averaged['k'][best].value:.2f} h/Mpc, z = {self.summary['redshift']:.2f}."
        )

    def write(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write the three tables and ``summary.json``; earlier results stay unless told."""
        directory = Path(directory)
        if not overwrite:
            require_no_results(directory, FILES)
        # No file is replaced until all are written.
        with ExitStack() as stack:
            *tables, summary = (stack.enter_context(atomic_path(directory / f)) for f in FILES)
            for name, path in zip(TABLES, tables, strict=True):
                write_table(path, getattr(self, name))
            write_json(summary, {**self.summary, "notes": self.notes})

    @classmethod
    def read(cls, directory: str | Path) -> Self:
        """Read what `write` wrote."""
        directory = Path(directory)
        for name in FILES:
            if not (directory / name).is_file():
                raise InputError(f"{directory} holds no complete estimate: {name} is missing.")
        summary = read_json(directory / "summary.json")
        tables = {name: read_table(directory / f"{name}.ecsv") for name in TABLES}
        return cls(notes=summary.pop("notes"), summary=summary, **tables)


def require_no_results(directory: Path, names: tuple[str, ...]) -> None:
    """Refuse a directory that already holds any of these files."""
    if found := [name for name in names if (directory / name).exists()]:
        raise InputError(
            f"{directory} already holds results ({', '.join(found)}). Choose another directory, "
            "or ask to overwrite them (--overwrite)."
        )
