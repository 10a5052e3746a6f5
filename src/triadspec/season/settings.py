"""The settings of a season."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from triadspec.estimate.options import Method
from triadspec.instrument.triads import ALL, SHAPES
from triadspec.physics.cosmology import cosmology_of
from triadspec.settings import Settings, Whole, listed
from triadspec.visibilities.reading import BeamNorm, Declared, Reading


def _many(value: Any) -> Any:
    return [] if value is None else listed(value)


def _directory_name(name: str) -> str:
    taken = ("work", "logs", "benchmarks", "report.html", "limits.ecsv", "limits.tex")
    # A table would strip a space at the end of a name.
    if not re.fullmatch(r"\w[\w .+-]{0,99}", name) or name.endswith(" ") or name in taken:
        raise ValueError(f"'{name}' cannot name a directory of results; use letters and digits")
    return name


Texts = Annotated[list[str], BeforeValidator(_many)]
Name = Annotated[str, AfterValidator(_directory_name)]
Range = tuple[float, float]


class Reduction(Method):
    """The settings that the analysis of a field needs: a `Method`, and how to read the store."""

    beam_norm: BeamNorm = Reading.again("beam_norm")
    reading: Declared = Declared()
    skip_unreadable: bool = False
    """Go on without the files that cannot be read, and list them."""

    @field_validator("shapes")
    @classmethod
    def _known_shapes(cls, shapes: list[str] | None) -> list[str] | None:
        pattern = rf"{ALL}|({'|'.join(SHAPES)})(:\d+\.?\d*)?"
        for shape in shapes or ():
            if not re.fullmatch(pattern, shape.strip().lower()):
                raise ValueError(
                    f"'{shape}' is no shape; write one of {', '.join(SHAPES)}, as in linear:14.6, "
                    f"or {ALL}"
                )
        return shapes and [shape.strip().lower() for shape in shapes]

    @field_validator("beam")
    @classmethod
    def _a_name(cls, beam: Any) -> str | None:
        if beam is not None and not isinstance(beam, str):
            raise ValueError("must be a file, hera, airy:D or gaussian:D")
        return beam

    @field_validator("cosmology")
    @classmethod
    def _a_cosmology(cls, given: Any) -> Any:
        cosmology_of(given)
        return given

    @property
    def beyond_phases(self) -> str | None:
        """An option, if there is any, for which the closure phases of format 1 do not suffice."""
        given = {
            "closure": self.closure != "phases",
            "gain_time": bool(self.gain_time),
            "sefd": self.sefd is not None,
            "fringe_filter": self.fringe_filter != "none",
        }
        return next((name for name, is_given in given.items() if is_given), None)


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


class Season(Reduction):
    """Every setting of a season."""

    name: Name = "season"
    """Results go to results/<name>/."""
    data: Texts = Field(default=[])
    """Patterns of the visibility files. Nights are found from the files' times."""
    cross: Texts = Field(default=[])
    """Patterns of an independent second half, which then takes the place of `halves`."""
    diff: Texts = Field(default=[])
    """Patterns of the differences of two halves, of which `data` are then the sums."""
    model: Texts = Field(default=[])
    """Patterns of a foreground model or of calibrated data. Calibrated `data` need none."""
    flags: Texts = Field(default=[])
    """Patterns of UVFlag files, whose flags are added to the data's own."""
    bands: dict[Name, Range]
    """The limits of each band, in MHz."""
    fields: dict[Name, Range]
    """The first and last hour of LST of each field."""
    store: str = "store"
    """The directory of the extracted visibilities, which runs of any name share."""
    files_per_job: Whole = Field(default=200, ge=1)
    """The most files that one job extracts."""
    jobs_per_field: Whole | None = Field(default=None, ge=1)
    """How many jobs share the measuring of a field; by default, one for each 10 minutes of it."""
    simulation: Simulation | None = None
    """A season to simulate, in place of `data` and `model`: see the presets."""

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
        if self.shapes and self.triads:
            raise ValueError("give shapes or triads, and leave the other empty")
        if not (self.shapes or self.triads or self.leaves_the_shapes_open):
            raise ValueError("give shapes or triads, which these settings leave no way to choose")
        for triad in self.triads or ():
            if len({int(n) for n in re.findall(r"\d+", triad)}) != 3:
                raise ValueError(f"triads: '{triad}' is not three antennas, as in 0-1-12")
        if not self.data and self.simulation is None:
            raise ValueError("data: give the patterns of the visibility files")
        if self.simulation is not None and (self.cross or self.diff or self.model or self.flags):
            raise ValueError("simulation: leave out the files of cross, diff, model and flags")
        if re.search(r"[{}]|<\w+>", self.store) or not self.store:
            raise ValueError("store: give a directory whose name has no braces")
        return self

    def for_fields(self) -> dict[str, Any]:
        """The settings of `Reduction` that were given, as a rule's param."""
        given = set(Reduction.model_fields)
        return self.model_dump(mode="json", include=given, exclude_unset=True)

    def for_cuts(self) -> dict[str, Any]:
        """Those of them that bear on the cuts. A change in any other cleans nothing again."""
        later = {"flux_error", "average", "channel_response", "null_tests", "false_alarm"}
        # The halves decide which integrations `gain_time` averages, and the cuts count averages.
        if not (self.gain_time or self.chooses("gain_time")):
            later.add("halves")
        if self.shapes or self.triads:
            later.add("disjoint_triads")
        return {key: value for key, value in self.for_fields().items() if key not in later}
