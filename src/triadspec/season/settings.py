"""The settings of a season."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from triadspec.estimate.core.delay import Taper
from triadspec.estimate.options import Options
from triadspec.instrument.triads import SHAPES
from triadspec.settings import Settings, Whole, listed
from triadspec.visibilities.reading import Column, Convention, Night, Unit


def _many(value: Any) -> Any:
    return [] if value is None else listed(value)


def _directory_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w .+-]{0,99}", name) or name in ("work", "logs", "benchmarks"):
        raise ValueError(f"'{name}' cannot name a directory of results; use letters and digits")
    return name


def _shape(shape: str) -> str:
    if not re.fullmatch(rf"({'|'.join(SHAPES)})(:\d+\.?\d*)?", shape.strip().lower()):
        raise ValueError(
            f"'{shape}' is no shape; write one of {', '.join(SHAPES)}, as in linear:14.6"
        )
    return shape.strip().lower()


Texts = Annotated[list[str], BeforeValidator(_many)]
Name = Annotated[str, AfterValidator(_directory_name)]
Shapes = Annotated[list[Annotated[str, AfterValidator(_shape)]], BeforeValidator(_many)]
Range = tuple[float, float]


class Declared(Settings):
    """What the files leave unsaid, as for `triadspec estimate`."""

    units: Unit | None = None
    """The data's unit, in place of what the files state."""
    model_units: Unit | None = None
    """The same for the model."""
    pol_convention: Convention | None = None
    """`avg` if Stokes I is (XX + YY) / 2 in the data, and `sum` if it is XX + YY."""
    model_pol_convention: Convention | None = None
    """The same for the model."""
    column: Column | None = None
    """The column of a measurement set."""
    model_column: Column | None = None
    """The same for the model."""
    pointing: Literal["auto", "zenith", "phase_centre"] = "auto"
    """Where the beam points."""


class Cleaning(Settings):
    """What is dropped before the nights are averaged."""

    enabled: bool = True
    """Search the closure phases for bad nights, antennas, triads and channels."""
    threshold: float = Field(default=5.0, ge=3)
    """How many standard deviations from its peers anything must lie to be dropped."""
    excess: float = Field(default=2.0, gt=1)
    """How many times the usual variance a night or a triad must have to be dropped."""
    exclude_nights: list[Night] = Field(default=[])
    """Nights to drop in any case, each a whole Julian date or the evening's date."""
    exclude_antennas: list[Whole] = Field(default=[])
    """Antennas to drop in any case."""


class Selecting(Settings):
    """Which stored integrations are used, and how they are binned."""

    pols: Texts = Field(default=[])
    """Polarisations to combine; by default pI if present, and else every parallel-hand product."""
    lst_bin: float = Field(default=171.2, gt=0)
    """The width of the bins of LST that are averaged coherently, in s."""
    lst_tolerance: float = Field(default=60.0, gt=0)
    """How many seconds of LST may part an integration from its model or its other half."""
    skip_unreadable: bool = False
    """Go on without the files that cannot be read, and list them."""


class Method(Settings):
    """How the cleaned closure phases become limits."""

    omega_pp: float | None = Field(default=None, gt=0)
    """The integral of the squared beam, in sr."""
    beam: str | None = None
    """Instead of `omega_pp`: a beam file, hera, airy:D or gaussian:D."""
    beam_norm: Literal["peak", "zenith", "file"] = "peak"
    """Where a beam file is 1."""
    flux_error: float | None = Field(default=None, ge=0, lt=1)
    """The fractional 1σ error of the flux scale; by default 0.08, or more for a poor model."""
    halves: Literal["nights", "integrations"] = "nights"
    """What is dealt in turn into the two halves that are cross-multiplied."""
    average: Literal["mean", "median"] = "mean"
    """The average over nights: plain, or the geometric median of the nights' spectra."""
    redundant: bool = True
    """Average redundant triads coherently."""
    disjoint_triads: bool = False
    """Cross-multiply only triads that share no baseline."""
    taper: Taper = "paper"
    """The paper's taper, or a plain `blackman_harris`."""
    analysis: Options = Options()
    """The settings of the estimator."""
    injection: bool = True
    """Measure the loss of signal, by cleaning and averaging again with a known one added."""
    false_alarm: float = Field(default=0.01, gt=0, lt=1)
    """The most that the chance may be of any null test failing on a sound field."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.beam is not None and self.omega_pp is not None:
            raise ValueError("give beam or omega_pp, and set the other to null")
        if self.disjoint_triads and not self.redundant:
            raise ValueError("disjoint_triads divides redundant triads, so it needs redundant")
        return self


class Simulation(Settings):
    """A season of HERA data to simulate, in place of `data` and `model`."""

    seed: Whole = Field(default=0, ge=0)
    """Every random number follows from this."""
    rings: Whole = Field(default=2, ge=1, le=4)
    """The rings of dishes round the central one: 1 gives 7 antennas, and 2 gives 19."""
    n_nights: Whole = Field(default=10, ge=1)
    """The number of successive nights."""
    first_lst: float = Field(default=1.0, ge=0, lt=24)
    """Where each night begins, in hours."""
    n_integrations: Whole = Field(default=256, ge=2)
    """The integrations of 10.7 s in each night."""
    power: float = Field(default=1e8, ge=0)
    """The power of the white signal, in mK² (Mpc/h)³."""
    noise: float = Field(default=1.0, ge=0)
    """The noise, over that of HERA Phase I."""
    interference: bool = True
    """Add narrow-band interference that is not flagged."""
    dead_antenna: Whole | None = 4
    """An antenna that holds only noise from the middle night on."""
    bad_night: Whole | None = Field(default=2, ge=0)
    """A night, counted from 0, that has three times the noise."""
    crosstalk: float = Field(default=0.0, ge=0)
    """A systematic at a delay of 1.4 µs on every baseline, in Jy."""
    crosstalk_nights: list[Whole] = Field(default=[])
    """The nights, counted from 0, that have it."""


class Season(Method, Selecting):
    """Every setting of a season."""

    name: Name = "season"
    """Results go to results/<name>/."""
    data: Texts = Field(default=[])
    """Patterns of the visibility files."""
    cross: Texts = Field(default=[])
    """Patterns of an independent second half, which then takes the place of `halves`."""
    model: Texts = Field(default=[])
    """Patterns of a foreground model or of calibrated data. Calibrated `data` need none."""
    flags: Texts = Field(default=[])
    """Patterns of UVFlag files, whose flags are added to the data's own."""
    bands: dict[Name, Range]
    """The limits of each band, in MHz."""
    fields: dict[Name, Range]
    """The first and last hour of LST of each field."""
    shapes: Shapes = Field(default=[])
    """The shapes of triad to extract, as in equilateral:14.6."""
    triads: Texts = Field(default=[])
    """Instead of `shapes`, triads by their antennas, as in 0-1-12."""
    reading: Declared = Declared()
    store: str = "store"
    """The directory of the extracted closure phases, which runs of any name share."""
    files_per_job: Whole = Field(default=200, ge=1)
    """The most files that one job extracts."""
    cleaning: Cleaning = Cleaning()
    simulation: Simulation | None = None

    @field_validator("bands", "fields", mode="before")
    @classmethod
    def _without_nulls(cls, given: Any) -> Any:
        # Snakemake merges mappings, so only null lets a second config file remove an entry.
        if isinstance(given, dict):
            return {key: value for key, value in given.items() if value not in (None, "null")}
        return given

    @field_validator("bands", "fields")
    @classmethod
    def _ranges(cls, given: dict[str, Range]) -> dict[str, Range]:
        if not given:
            raise ValueError("name at least one")
        for name, (start, stop) in given.items():
            if start == stop or min(start, stop) < 0:
                raise ValueError(f"{name} needs two different limits, neither of them negative")
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if late := [name for name, hours in self.fields.items() if max(hours) > 24]:
            raise ValueError(f"fields: {late[0]} needs hours of LST, from 0 to 24")
        if bool(self.shapes) == bool(self.triads):
            raise ValueError("give shapes or triads, and leave the other empty")
        for triad in self.triads:
            if len({int(n) for n in re.findall(r"\d+", triad)}) != 3:
                raise ValueError(f"triads: '{triad}' is not three antennas, as in 0-1-12")
        if not self.data and self.simulation is None:
            raise ValueError("data: give the patterns of the visibility files")
        if re.search(r"[{}]|<\w+>", self.store) or not self.store:
            raise ValueError("store: give a directory whose name has no braces")
        return self

    def part(self, group: type[Settings]) -> dict[str, Any]:
        """The settings of one of this class's bases, as a rule's param."""
        return self.model_dump(mode="json", include=set(group.model_fields))


def in_settings_terms(text: str) -> str:
    """The estimator's advice, with the season's keys in place of the command's options.

    >>> in_settings_terms("Raise --max-gap, or give --model-units.")
    'Raise analysis.max_gap, or give reading.model_units.'
    """

    def key(option: re.Match[str]) -> str:
        name = option[1].replace("-", "_")
        for prefix, group in (("analysis.", Options), ("reading.", Declared), ("", Season)):
            if name in group.model_fields:
                return prefix + name
        return "triads" if name == "triad" else option[0]

    return re.sub(r"(?<![\w-])--([a-z][a-z-]+)", key, text)
