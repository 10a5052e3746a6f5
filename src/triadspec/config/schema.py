"""Every setting of the workflow. config.yaml is generated from this."""

import re
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from triadspec.config.extensions import Extensions
from triadspec.settings import Settings, Whole, listed
from triadspec.simulate.settings import (
    AntennaRows,
    BandSettings,
    GaussianModel,
    ReionisationModel,
    Scan,
)
from triadspec.validate.settings import Analysis
from triadspec.validate.verdict import Tolerances
from triadspec.workflows.sharing import SHARED

_NO_MODEL_NAMES = "benchmarks diagnostics extensions figures foregrounds logs visibilities work"


def _lowered(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _model_name(name: str) -> str:
    """A model's name is also that of its directory among the results."""
    if not re.fullmatch(r"[a-z0-9_]+", name):
        raise ValueError(f"'{name}' cannot name a model; use letters, digits and _")
    if name in _NO_MODEL_NAMES.split():
        raise ValueError(f"'{name}' names other results; give the model another name")
    return name


Model = Annotated[str, BeforeValidator(_lowered), AfterValidator(_model_name)]


class Telescope(Settings):
    """The array, its site and its beam."""

    antennas: Annotated[AntennaRows, Field(min_length=3)] | str | None = None
    """A file, `hera`, `mwa`, `ska_low`, or rows of [number, E, N, U] in m; null is the paper's."""
    select: Annotated[list[Whole], Field(min_length=3)] | None = None
    """The numbers of the antennas to simulate; null is all."""
    max_baseline: Annotated[float, Field(gt=0)] | Literal["auto"] | None = "auto"
    """The longest baseline to simulate, in m; `auto` keeps the shortest 780, and null all."""
    site: str | None = None
    """`hera`, `mwa`, `ska_low` or another that pyuvdata knows; null is the layout's, or HERA."""
    latitude: float | None = Field(default=None, ge=-90, le=90)
    """In place of `site`, in degrees."""
    longitude: float | None = Field(default=None, ge=-180, le=360)
    """In degrees east."""
    height: float | None = None
    """Above the WGS84 ellipsoid, in m."""
    beam: str = "hera"
    """`hera`, `mwa`, `ska_low`, a file, or `airy:D`, `gaussian:D` or `station:D` for D m across."""

    @field_validator("antennas", mode="wrap")
    @classmethod
    def _distinct(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            rows = validate(given)
        except ValidationError:
            raise ValueError(
                "must be a file, a telescope's name, or at least three rows of "
                "[number, east, north, up]"
            ) from None
        if isinstance(rows, list):
            if len({row[0] for row in rows}) < len(rows) or min(row[0] for row in rows) < 0:
                raise ValueError("antenna numbers must be distinct and not negative")
            if len({row[1:] for row in rows}) < len(rows):
                raise ValueError("two antennas stand in the same place")
        return rows

    @field_validator("max_baseline", mode="wrap")
    @classmethod
    def _length_or_auto(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(_lowered(value))
        except ValidationError:
            raise ValueError(f"must be a length in m, auto or null, not {value!r}") from None


class ForegroundSettings(Settings):
    """Point sources, and how their visibilities are computed."""

    catalogue: str = "synthetic"
    """`synthetic`, `gleam` (downloaded once from VizieR), or the path of a catalogue file."""
    min_flux: float = Field(default=0.05, ge=0)
    """The flux cut at 200 MHz, in Jy, as in the paper."""
    peeled: bool = False
    """Add Fornax A, Pictor A and the seven other bright sources that GLEAM's table leaves out."""
    engine: Annotated[Literal["matvis", "direct", "fftvis"], BeforeValidator(_lowered)] = "matvis"
    """`matvis` is the reference; a run with another checks a sample against it."""
    direct_below: float = Field(default=5.0, ge=0)
    """matvis leaves sources below this flux, in Jy, to `direct`, and the run checks the sum."""
    tolerance: float = Field(default=1e-9, ge=0, le=1e-6)
    """The error allowed in interpolating between frequencies; 0 evaluates every channel."""
    gpu: bool = False
    """Run matvis on a GPU. This is passed through, and untested."""
    lsts_per_job: Whole = Field(default=150, ge=1)
    """The size of a job."""

    @property
    def handed_over_below(self) -> float:
        """`direct_below` where it has an effect, and otherwise 0."""
        return (
            self.direct_below
            if self.engine == "matvis" and self.direct_below > self.min_flux
            else 0.0
        )

    @property
    def needs_check(self) -> bool:
        """Whether any engine but matvis takes part."""
        return self.engine != "matvis" or self.handed_over_below > 0


class CubeFiles(Settings):
    """Your own cubes, for the model `cubes`."""

    files: Annotated[list[str], BeforeValidator(listed)] = []  # noqa: RUF012
    """Arrays (.npy) in mK with axes x, y, line of sight; or 21cmFAST's boxes or light cones."""
    cell_size: float | None = Field(default=None, gt=0)
    """The side of an array's cells, in comoving Mpc without h; 21cmFAST's files know theirs."""
    periodic: bool | None = None
    """True for a box, false for a light cone; null takes an array of equal sides for a box."""


class SignalSettings(Settings):
    """The 21 cm signal."""

    models: Annotated[list[Model], BeforeValidator(listed)] = Field(
        default=["grf", "21cmfast"], min_length=1
    )
    """Which models to run: `grf`, `21cmfast`, `cubes`, or one that a rule of your own writes."""
    amplitude: float = Field(default=1.0, gt=0)
    """A factor on the signal's temperature. Changing it simulates nothing again."""
    field_size: float = Field(default=4800.0, gt=0)
    """The width of the sky that the cubes cover, in Mpc; 4800 is 30°."""
    pixels: Annotated[Whole, Field(ge=8)] | Literal["auto"] = "auto"
    """Pixels across it after downsampling; `auto` suits the baselines, and the paper has 256."""
    grf: GaussianModel = GaussianModel()
    reionisation: ReionisationModel = Field(default=ReionisationModel(), alias="21cmfast")
    cubes: CubeFiles = CubeFiles()

    @field_validator("models")
    @classmethod
    def _once_each(cls, models: list[str]) -> list[str]:
        return sorted(set(models), reverse=True)

    @model_validator(mode="after")
    def _has_its_cubes(self) -> Self:
        if "cubes" in self.models:
            paths = [Path(name).expanduser() for name in self.cubes.files]
            if not paths:
                raise ValueError("the model cubes needs files; list them in signal.cubes.files")
            if absent := [path for path in paths if not path.is_file()]:
                raise ValueError(f"there is no file {absent[0]}; correct signal.cubes.files")
            if len({path.resolve() for path in paths}) < len(paths):
                raise ValueError("signal.cubes.files names a file twice; name each once")
        return self


class Validation(Settings):
    """The verdict and the scorecard."""

    strict: bool = False
    """Make a failed validation fail the workflow, once the report is written."""
    realisations: Whole = Field(default=200, ge=40)
    """Cheap realisations of Model 1, from which the scorecard takes the scatter of residuals."""
    grf: Tolerances = Tolerances()
    reionisation: Tolerances = Field(default=Tolerances(), alias="21cmfast")
    cubes: Tolerances = Tolerances()

    @property
    def tolerances(self) -> dict[str, Tolerances]:
        """The tolerances of each model that has any, by the model's name."""
        fields = type(self).model_fields
        return {
            fields[name].alias or name: value
            for name, value in self
            if isinstance(value, Tolerances)
        }


class Figures(Settings):
    """The look of the figures. Changing these only redraws them."""

    dpi: Whole = Field(default=150, ge=50, le=600)
    """The resolution of the PNG files."""
    font_size: float = Field(default=10.0, ge=5, le=16)
    """In points."""


class Config(Settings):
    """The settings of one run."""

    name: str = "default"
    """Results go to results/<name>/."""
    seed: Whole = Field(default=2026, ge=0)
    """Every random number follows from this."""
    telescope: Telescope = Telescope()
    band: BandSettings = BandSettings()
    observation: Scan = Scan()
    foregrounds: ForegroundSettings = ForegroundSettings()
    signal: SignalSettings = SignalSettings()
    analysis: Analysis = Analysis()
    validation: Validation = Validation()
    figures: Figures = Figures()
    extensions: Extensions = Extensions()
    sweep: Annotated[dict[str, Any], BeforeValidator(lambda value: value or {})] = {}  # noqa: RUF012
    """Settings with lists of values, as in {analysis.min_veff: [0.5, 1, 2]}; runs their grid."""
    custom: Annotated[dict[str, Any], BeforeValidator(lambda value: value or {})] = {}  # noqa: RUF012
    """Settings for rules of your own, which read them with `setting("custom.NAME")`."""

    @field_validator("name", mode="before")
    @classmethod
    def _as_typed(cls, name: Any) -> Any:
        if isinstance(name, float):
            raise ValueError(f"was read as the number {name}; begin it with a letter")
        return name

    @field_validator("name")
    @classmethod
    def _inside_results(cls, name: str) -> str:
        path = PurePosixPath(name)
        if not path.parts or path.is_absolute() or ".." in path.parts or "\\" in name:
            raise ValueError(f"'{name}' would lead outside results/; choose a plain name")
        if path.parts[0] == SHARED.name:
            raise ValueError(f"{SHARED} holds the simulations that runs share; choose another name")
        if re.search(r"[\x00-\x1f\x7f]", name) or len(name.encode()) > 200:
            raise ValueError("must be at most 200 bytes, without control characters")
        return str(path)
