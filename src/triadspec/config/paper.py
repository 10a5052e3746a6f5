"""How a run's settings differ from the paper's."""

from pathlib import Path

from triadspec.config.resolving import resolved
from triadspec.config.schema import Config
from triadspec.config.telescope import simulated_array
from triadspec.instrument.site import SITES
from triadspec.settings.files import flattened, read_settings
from triadspec.simulate.build import band_of
from triadspec.simulate.settings import BandSettings

# Settings that change how a run is organised or judged, and none of its physics.
_INCIDENTAL = ("name", "seed", "validation", "figures", "extensions", "sweep", "custom")
_INCIDENTAL_ENDINGS = ("_per_job", "threads", "gpu", "direct_below", "featured_triads")
_SEVENTH = "The paper's seventh antenna cannot be recovered from its text; number 53 is our choice."
_TOTAL = "Spectra are those of the total sky, foregrounds included, as an observer must form them."
_FAGNONI = "The beam is a smooth fit to the Fagnoni beam that ships with hera_pspec."
# The figures are those of benchmarks/slabs.py.
_SLAB = (
    "Model 2's light cones come from slabs as deep as the band, and the paper's from cubes. In "
    "boxes 150 Mpc wide, the paper's depth changes P(k) by no more than 3.3 ± 2.4%."
)
_NOT_OVERSAMPLED = (
    "Model 2's initial density is not oversampled. In boxes 150 Mpc wide, that leaves P(k) within "
    "3 ± 4% of its value with the paper's factor of 3 below 1.5 h/Mpc, and raises it by "
    "17 ± 4% from there to 2.1 h/Mpc and by 24 ± 5% beyond. The truth has the same excess."
)


def _has_the_papers_antennas(config: Config) -> bool:
    telescope = config.telescope
    every = telescope.select is None and simulated_array(telescope).max_baseline is None
    return telescope.antennas is None and every


def is_the_papers_setup(config: Config) -> bool:
    """Whether the array, site, beam, band, pointing and estimator are the paper's.

    Only then can the paper's figures be expected. The sky, the LSTs and the cuts may differ.
    """
    return (
        _has_the_papers_antennas(config)
        and tuple(simulated_array(config.telescope).site.values()) == SITES["hera"]
        and config.telescope.beam.lower() == "hera"
        and band_of(config.band) == band_of(BandSettings())
        and config.observation.field is None
        and not config.analysis.choices
        and (config.analysis.estimator, config.analysis.taper) == ("phasor", "paper")
    )


def _of_the_instrument(config: Config) -> list[str]:
    """Where even the paper preset cannot follow the paper."""
    notes = [_TOTAL]
    if _has_the_papers_antennas(config):
        notes.insert(0, _SEVENTH)
    if config.telescope.beam.lower() == "hera":
        notes.append(_FAGNONI)
    return notes


def _of_model_2(config: Config) -> list[str]:
    box = config.signal.reionisation
    notes = []
    # Both figures were measured with the paper's astrophysics, at its redshift.
    is_as_measured = box.template == "const-zeta" and not box.parameters
    if "21cmfast" in config.signal.models and is_as_measured and is_the_papers_setup(config):
        if box.slab:
            notes.append(_SLAB)
        if box.oversampling == 1:
            notes.append(_NOT_OVERSAMPLED)
    return notes


def differences_from_paper(config: Config, preset: Path, notes: list[str]) -> dict[str, list]:
    """The ``settings`` that differ from the paper ``preset``, and what differs ``always``."""
    paper = dict(flattened(resolved(Config.parse(read_settings(preset))).model_dump()))
    groups = [name for name, value in config.signal.model_dump().items() if isinstance(value, dict)]
    unused = tuple(f"signal.{name}." for name in groups if name not in config.signal.models)
    settings = [
        {"setting": key, "here": value, "paper": paper.get(key)}
        for key, value in flattened(config.model_dump())
        if key.split(".")[0] not in _INCIDENTAL
        and not key.endswith(_INCIDENTAL_ENDINGS)
        and not key.startswith(unused)
        and value != paper.get(key)
    ]
    always = [*_of_the_instrument(config), *_of_model_2(config), *notes]
    return {"settings": settings, "always": always}
