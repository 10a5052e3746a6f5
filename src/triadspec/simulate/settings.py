"""The settings of the simulations, as the workflow's configuration groups them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from triadspec.physics.cosmology import HI_FREQUENCY
from triadspec.settings import Settings, Whole

AntennaRows = list[tuple[Whole, float, float, float]]
PAPER_START = 152e6


def _as_meant(value: Any) -> Any:
    """Snakemake's --config passes every value as text, and PyYAML reads 1e4 as text too."""
    if not isinstance(value, str):
        return value
    for convert in (int, float):
        with suppress(ValueError):
            return convert(value)
    words = {"true": True, "false": False, "null": None, "none": None}
    return words.get(value.lower(), value)


def _each_as_meant(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given or {}
    return {name: _as_meant(given[name]) for name in sorted(given, key=str)}


class BandSettings(Settings):
    """The channels."""

    start: float | None = Field(default=None, gt=0)
    """The centre of the first channel, in Hz; null is the paper's 152e6, or follows `redshift`."""
    redshift: float | None = Field(default=None, gt=0, le=100)
    """In place of `start`: the redshift of the 21 cm line at the band's centre."""
    channel_width: float = Field(default=97656.25, ge=100)
    """In Hz."""
    n_channels: Whole = Field(default=154, ge=8, le=4096)
    """How many."""

    @field_validator("start")
    @classmethod
    def _in_hertz(cls, start: float | None) -> float | None:
        if start is not None and start < 1e6:
            raise ValueError(f"must be in Hz; for {start:g} MHz write {start:g}e6")
        return start

    @model_validator(mode="after")
    def _placed_once(self) -> Self:
        if self.start is not None and abs(self.start - self.first_channel) > 1:
            raise ValueError("give start or redshift, not both; set the other to null")
        if self.first_channel < 1e6:
            raise ValueError("so wide a band would start below 1 MHz; give fewer channels")
        return self

    @property
    def first_channel(self) -> float:
        """In Hz, however the band was placed."""
        if self.redshift is None:
            return self.start or PAPER_START
        return HI_FREQUENCY / (1 + self.redshift) - self.channel_width * (self.n_channels - 1) / 2


class Scan(Settings):
    """The LSTs and the pointing. Each LST gets its own realisation of the signal."""

    lst_start: float = Field(default=21.5, ge=0, le=24)
    """The first LST, in hours."""
    lst_stop: float = Field(default=6.25, ge=0, le=24)
    """The last LST, in hours; the scan may pass through 0 h."""
    n_lsts: Whole = Field(default=300, ge=2)
    """How many, evenly spaced."""
    pointing: (
        Literal["zenith"]
        | tuple[Annotated[float, Field(ge=-360, le=360)], Annotated[float, Field(ge=-90, le=90)]]
    ) = "zenith"
    """`zenith` for a drift scan, or a field to track as [ra, dec] in degrees."""

    @field_validator("pointing", mode="wrap")
    @classmethod
    def _zenith_or_field(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value.lower() if isinstance(value, str) else value)
        except ValidationError:
            raise ValueError(
                f"must be zenith, or [ra, dec] in degrees such as [0, -27], not {value!r}"
            ) from None

    @property
    def field(self) -> tuple[float, float] | None:
        """The right ascension and declination that are tracked, if any."""
        return None if self.pointing == "zenith" else self.pointing


class GaussianModel(Settings):
    """Model 1: a Gaussian field with ionised regions."""

    cells: Whole = Field(default=256, ge=8, multiple_of=2)
    """Cells across the field, before downsampling; the paper has 3072."""
    alpha: float = Field(default=2.0, ge=-2, le=8)
    """The Gaussian field has P(k) ∝ k^(−alpha)."""
    sigma: float = Field(default=3.0, gt=0)
    """Its standard deviation, in mK."""
    mean: float = 10.0
    """Its mean, in mK."""
    threshold: float = 10.0
    """Cells hotter than this, in mK, are ionised and set to zero."""
    realisations_per_job: Whole = Field(default=150, ge=1)
    """The size of a job."""
    threads: Whole = Field(default=1, ge=1)
    """Threads per job, which change no result."""


class ReionisationModel(Settings):
    """Model 2: 21cmFAST."""

    n_boxes: Whole = Field(default=8, ge=1)
    """Independent boxes, shared among the LSTs; the paper has 12. Error bars need two or more."""
    box_size: float = Field(default=200.0, gt=0)
    """The side of a box, in Mpc; the paper's is 1600."""
    cells: Whole = Field(default=128, ge=16)
    """Cells along a side; the paper has 1024."""
    oversampling: Whole = Field(default=2, ge=1)
    """Cells of the initial density for each of those, along a side; 21cmFAST's default is 3."""
    zeta: float = Field(default=20.0, gt=0)
    """The ionising efficiency."""
    t_vir: float = Field(default=1e4, ge=100)
    """The least virial temperature of a star-forming halo, in K."""
    template: str = "const-zeta"
    """One of 21cmFAST's templates, or a TOML file. Only `const-zeta` uses `zeta` and `t_vir`."""
    parameters: Annotated[dict[str, Any], BeforeValidator(_each_as_meant)] = {}  # noqa: RUF012
    """Any of 21cmFAST's inputs under its own name, as in {L_X: 40, R_BUBBLE_MAX: 10}."""
    tiling: Literal["auto", "mosaic", "mirror"] = "auto"
    """Mosaics of coeval boxes, or the paper's mirrored light cones; `auto` mirrors at 1200 Mpc."""
    slab: bool = False
    """Simulate a light cone only as deep as the band, and not as a cube, to save memory."""
    threads: Whole = Field(default=1, ge=1)
    """21cmFAST's threads. The realisation depends on this, so it does not follow --cores."""
