"""The settings of the estimator. Keywords, flags, config keys and tables follow from these."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from triadspec.settings import Settings, Typed, Whole, as_text, in_unit, listed
from triadspec.visibilities.reading import Antennas, BaselineList, Nights

# The command's help is made from this module, and should not wait for numpy.
if TYPE_CHECKING:
    from triadspec.instrument.band import Band

PAPER_BUFFER_NS = 390.0
PAPER_BANDWIDTH = 154 * 97656.25


def _some(given: Any) -> Any:
    """One text or several as a list, and none as None."""
    given = listed(given)
    return list(given) or None if isinstance(given, Iterable) else given


def _names_all(shapes: Any) -> bool:
    return isinstance(shapes, list) and any(str(s).strip().lower() == "all" for s in shapes)


def _triad_names(given: Any) -> Any:
    def name(triad: Any) -> Any:
        is_numbers = isinstance(triad, Iterable) and not isinstance(triad, str)
        return "-".join(map(str, triad)) if is_numbers else triad

    given = _some(given)
    return [name(triad) for triad in given] if isinstance(given, list) else given


def _jansky_or_file(given: Any) -> Any:
    """Text that reads as a number is one, so that a wrong number is not taken for a file."""
    try:
        jansky = float(given)
    except (TypeError, ValueError):
        return as_text(given)
    if isinstance(given, bool) or not 0 < jansky < float("inf"):
        raise ValueError(f"must be a flux density in Jy greater than 0, or a file, not {given}")
    return jansky


def _map_and_frequency(given: Any) -> Any:
    parts = given if isinstance(given, list | tuple) else [given]
    if given is None or len(parts) == 2:
        return given
    if len(parts) != 1 or str(parts[0]).lower() != "haslam":
        raise ValueError("give haslam, or a map and its frequency, as in ('a.fits', 408)")
    return "haslam"


TaperName: TypeAlias = Literal["paper", "blackman_harris"]
ResponseName: TypeAlias = Literal["auto", "point", "boxcar", "hann", "filter_bank"]
File = Annotated[str, BeforeValidator(as_text)]
Positive = Annotated[float, Field(gt=0)]
Seconds = Annotated[Positive, in_unit("s")]
SecondsOrZero = Annotated[Annotated[float, Field(ge=0)], in_unit("s")]
Names = Annotated[list[str] | None, BeforeValidator(_some)]
TriadNames = Annotated[list[str] | None, BeforeValidator(_triad_names)]
Diffuse = Annotated[
    tuple[File, Annotated[Positive, in_unit("MHz")]] | str | None,
    BeforeValidator(_map_and_frequency),
]


class Options(Settings):
    """How spectra are estimated, flagged and averaged.

    Each setting is a keyword argument. The defaults are the paper's, but with ``recipe="auto"`` a
    setting that you leave out is chosen from the data. A bad name or value raises a ValueError.

    Examples
    --------
    >>> import triadspec
    >>> options = triadspec.Options(weighting="inverse_variance", buffer_ns="auto")
    >>> options.weighting, options.delay_step
    ('inverse_variance', 3)
    """

    delay_step: Annotated[Whole, Typed("N")] = Field(default=3, ge=1)
    """Keep every n-th delay; every third is nearly independent under the taper."""
    average_delays: bool = False
    """Average the power in each `delay_step` neighbouring delays, in place of keeping one."""
    min_veff: Annotated[float, Typed("JY")] = Field(default=1.0, ge=0)
    """Flag samples whose effective visibility is below this, in Jy; 0 turns the cut off."""
    min_dynamic_range: Annotated[float, Typed("X")] = Field(default=1e10, ge=0)
    """Flag samples whose delay window has less dynamic range than this; 0 turns the cut off."""
    max_leakage: Annotated[float, Typed("X")] = Field(default=0.0, ge=0, le=1)
    """Undo the dynamic-range cut where the model leaks less than this share of the error."""
    buffer_ns: Annotated[Annotated[float, Field(ge=0)] | Literal["auto"], Typed("NS")] = (
        PAPER_BUFFER_NS
    )
    """Delay added to each horizon, in ns; `auto` scales the paper's 390 as 1 / bandwidth."""
    estimator: Literal["phasor", "unwrapped", "earlier"] = "phasor"
    """`phasor` is the paper's; `unwrapped` transforms the phase; `earlier` is its Table 1."""
    weighting: Literal["uniform", "inverse_variance"] = "uniform"
    """Every pair of spectra counts once, or weights from the noise and the shared baselines."""
    correct_bias: bool = False
    """Divide out the inter-baseline bias that the beam and the model's phases predict."""
    chromatic: bool = False
    """Normalise by the chromatic window volume, with Ω_pp(ν) inside the integral over the band."""
    max_gap: Annotated[Whole, Typed("N")] = Field(default=4, ge=0)
    """The longest run of flagged channels to in-paint; a longer one drops the sample."""

    @field_validator("buffer_ns", mode="wrap")
    @classmethod
    def _number_or_auto(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value.lower() if isinstance(value, str) else value)
        except ValidationError:
            raise ValueError(f"must be a delay in ns or 'auto', not {value!r}") from None

    @model_validator(mode="after")
    def _centred_bins(self) -> Self:
        if self.average_delays and self.delay_step % 2 == 0:
            raise ValueError("average_delays needs an odd delay_step, so that bins have a centre")
        return self

    @property
    def delay_bin(self) -> int:
        """How many neighbouring delays one reported power is the mean of."""
        return self.delay_step if self.average_delays else 1

    def buffer(self, band: "Band") -> float:
        """τ_b, the delay that is added to each horizon in this band, in s."""
        if self.buffer_ns == "auto":
            return PAPER_BUFFER_NS * 1e-9 * PAPER_BANDWIDTH / band.bandwidth
        return self.buffer_ns * 1e-9


class Cleaning(Settings):
    """What is dropped before the nights are averaged."""

    threshold: Annotated[float, Typed("SIGMA")] = Field(default=5.0, ge=3)
    """How many standard deviations from its peers anything must lie to be dropped."""
    excess: Annotated[float, Typed("X")] = Field(default=2.0, gt=1)
    """How many times the usual variance a night or a triad must have to be dropped."""
    exclude_nights: Nights = ()
    """Nights to drop in any case, each a whole Julian date or the evening's date."""
    exclude_antennas: Antennas = ()
    """Antennas to drop in any case."""
    exclude_baselines: BaselineList = ()
    """Baselines to drop in any case, each by its two antennas, as in 3-7."""

    @model_validator(mode="before")
    @classmethod
    def _without_enabled(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and "enabled" in given:
            raise ValueError(
                "`enabled` is no longer a setting. Delete its line, which `triadspec init` wrote "
                "up to release 0.3. If it was false, give [[clean=false]]"
            )
        return given


class Method(Settings):
    """How visibilities become limits. Each setting is a keyword of `estimate_power`.

    The defaults are those of the recipe `paper`. `estimate/recipe/` makes the choices of `auto`.
    """

    recipe: Literal["auto", "paper"] = "auto"
    """`auto` chooses every option that is left unset from the data; `paper` takes the paper's."""
    catalogue: Annotated[File | None, Typed("FILE", "str | Path | None")] = None
    """In place of a model: `gleam` or a catalogue file, which is simulated through the beam."""
    min_flux: Annotated[Positive, in_unit("Jy"), Typed("JY", "Number")] = 0.05
    """The faintest source of the catalogue to simulate, in Jy at 200 MHz."""
    diffuse: Annotated[Diffuse, Typed(("MAP", "MHZ"), "str | tuple[str | Path, Number] | None")] = (
        None
    )
    """To add to the catalogue: `haslam`, or a HEALPix map in K and its frequency in MHz."""
    sefd: Annotated[
        float | str | None,
        BeforeValidator(_jansky_or_file),
        in_unit("Jy"),
        Typed("JY|FILE", "Number | str | Path | None"),
    ] = None
    """In place of a model: the data's mean system-equivalent flux density in Jy, or a file."""
    sefd_lst: Annotated[
        Annotated[float, Field(ge=0, le=24)] | None,
        in_unit("hour"),
        Typed("HOURS", "Number | None"),
    ] = None
    """The LST in hours at which the number `sefd` holds, if it was measured on another sky."""
    flux_error: Annotated[
        Annotated[float, Field(ge=0, lt=1)] | None, in_unit(""), Typed("FRACTION", "Number | None")
    ] = None
    """The flux scale's fractional 1σ error, for the limits; by default its origin decides."""
    beam: Annotated[Any, BeforeValidator(as_text), Typed("FILE", "str | Path | Beam | None")] = None
    """A beam file, `hera`, `mwa`, `ska_low`, or `airy:D`, `gaussian:D` or `station:D` for D m."""
    omega_pp: Annotated[Positive | None, in_unit("sr"), Typed("SR", "Number | None")] = None
    """In place of a beam: the integral of its square, in sr."""
    cosmology: Annotated[Any, Typed("NAME", "FLRW | str | Mapping[str, float]")] = "Planck18"
    """The name of one of astropy's cosmologies, or the `H0` and `Om0` of a flat ΛCDM."""
    channel_response: ResponseName = "auto"
    """How a channel responds to the sky's spectrum; `auto` finds any smoothing from the data."""

    pols: Annotated[Names, Typed("POL", "Sequence[str] | None")] = None
    """The polarisations to average. The default is pI if the data hold it, and else the feeds."""
    triads: Annotated[TriadNames, Typed("A,B,C", "Sequence[str | Sequence[int]] | None")] = None
    """Triads, each named by its three antennas."""
    shapes: Annotated[Names, Typed("SHAPE[:M]", "Sequence[str] | None")] = None
    """`all`, or shapes of triad such as `linear`. `linear:14.6` has a shortest leg of 14.6 m."""
    max_baseline: Annotated[Positive | None, in_unit("m"), Typed("M", "Number | None")] = None
    """With the shape `all`, the longest baseline to use, in m."""
    closure: Literal["phases", "amplitudes", "both"] = "phases"
    """The closure quantities: the paper's phases, the amplitudes on the same baselines, or both."""
    fit_foregrounds: bool = False
    """Fit the foregrounds in the data and subtract them, so that they do not leak at nulls."""
    fringe_filter: Literal["none", "notch", "main_lobe"] = "none"
    """A filter along time. `notch` removes crosstalk, and `main_lobe` mutual coupling too."""
    gain_time: Annotated[SecondsOrZero | None, Typed("S", "Number | None")] = None
    """Average visibilities before closure, for as many seconds as the gains hold; 0 does not."""
    fringes_stopped: bool = False
    """The data's integrations are instants, or had their fringes stopped as they were summed."""
    keep_daytime: bool = True
    """Keep the integrations for which the Sun is above the horizon."""
    clean: bool = False
    """Search the closure phases for bad nights, antennas, triads and channels, and drop them."""
    cleaning: Cleaning = Cleaning()

    redundant: bool = False
    """Average redundant triads coherently."""
    lst_bin: Annotated[SecondsOrZero | None, Typed("S", "Number | None")] = None
    """Average coherently, over all nights, in bins of this many seconds of LST; 0 does not."""
    lst_tolerance: Annotated[Seconds, Typed("S", "Number")] = 60.0
    """The most seconds of LST between an integration and its model or its other half."""
    halves: Literal["nights", "integrations"] = "integrations"
    """Whether alternate nights or alternate integrations form the halves, if none are given."""
    alternate: bool = False
    """Cross each integration with the next, in place of a second half."""
    average: Literal["mean", "median"] = "mean"
    """The average over nights: plain, or the geometric median of the nights' spectra."""
    disjoint_triads: bool = False
    """Cross-multiply only redundant triads that share no baseline."""
    taper: TaperName = "paper"
    """The paper's taper, or a plain `blackman_harris`, which has less noise and more leakage."""
    analysis: Options = Options()

    null_tests: bool = False
    """Test whether the spectrum holds anything besides the sky and noise."""
    false_alarm: Annotated[float, Typed("P")] = Field(default=0.01, gt=0, lt=1)
    """The most that the chance may be of any null test failing on sound data."""
    injection: bool = False
    """Measure the loss of signal, by cleaning and averaging again with a known one added."""

    @model_validator(mode="before")
    @classmethod
    def _all_is_redundant(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and _names_all(_some(given.get("shapes"))):
            return {"redundant": True, **given}
        return given

    @model_validator(mode="after")
    def _sound_closures(self) -> Self:
        if self.max_baseline is not None and not (self.uses_all or self.leaves_the_shapes_open):
            raise ValueError("[[max_baseline]] bounds the shape `all`. Give that, or leave it out")
        if self.closure != "phases" and self.analysis.estimator == "earlier":
            raise ValueError("[[options.estimator=earlier]] has no closure amplitudes")
        if self.uses_all and len(self.shapes or ()) > 1:
            raise ValueError("the shape `all` does not go with another shape. Leave one out")
        if self.uses_all and (clash := self._clash_with_all()):
            raise ValueError(f"the shape `all` does not go with {clash}. Leave one of them out")
        return self

    @model_validator(mode="after")
    def _sound_fit(self) -> Self:
        if self.fit_foregrounds and (clash := self._clash_with_fit()):
            raise ValueError(f"[[fit_foregrounds]] does not go with {clash}. Leave one of them out")
        return self

    def _clash_with_fit(self) -> str | None:
        analysis = self.analysis
        cuts_leaks = self.is_given("min_dynamic_range") and analysis.min_dynamic_range > 0
        clashes = {
            f"[[options.estimator={analysis.estimator}]]": not self._may_be_linear,
            "[[options.correct_bias]]": analysis.correct_bias,
            "[[options.min_dynamic_range]]": cuts_leaks,
            "[[options.max_leakage]]": analysis.max_leakage > 0,
            "[[average=median]]": self.average == "median",
        }
        return next((name for name, clash in clashes.items() if clash), None)

    @property
    def _may_be_linear(self) -> bool:
        return self.analysis.estimator == "unwrapped" or not self.is_given("estimator")

    def _clash_with_all(self) -> str | None:
        analysis = self.analysis
        clashes = {
            "[[triads]]": self.triads is not None,
            "[[redundant=false]]": self.is_given("redundant") and not self.redundant,
            "[[disjoint_triads]]": self.disjoint_triads,
            f"[[options.estimator={analysis.estimator}]]": not self._may_be_linear,
            "[[options.correct_bias]]": analysis.correct_bias,
            "[[options.chromatic]]": analysis.chromatic,
        }
        return next((name for name, clash in clashes.items() if clash), None)

    @model_validator(mode="after")
    def _all_have_an_effect(self) -> Self:
        def is_changed(group: Settings, name: str) -> bool:
            return dict(group)[name] != type(group).model_fields[name].default

        if is_changed(self, "min_flux") and self.catalogue is None:
            raise ValueError("[[min_flux]] is a cut on a [[catalogue]]. Give one, or leave it out")
        searches = self.clean or self.chooses("clean")
        for name in ("threshold", "excess"):
            if is_changed(self.cleaning, name) and not searches:
                raise ValueError(
                    f"the cleaning's {name} has no effect without [[clean=true]]. Give that, or "
                    "leave it out"
                )
        if self.average == "median" and not (self.lst_bin or self.chooses("lst_bin")):
            raise ValueError("[[average=median]] is taken over the nights of an [[lst_bin]]")
        if is_changed(self, "false_alarm") and not (self.null_tests or self.chooses("null_tests")):
            raise ValueError("[[false_alarm]] has no effect without [[null_tests=true]]")
        return self

    @field_validator("flux_error", mode="wrap")
    @classmethod
    def _a_fraction(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(
                f"must be a fraction below 1, such as 0.1 for 10%, not {value}"
            ) from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.beam is not None and self.omega_pp is not None:
            raise ValueError("give [[beam]] or [[omega_pp]], not both")
        if self.diffuse is not None and self.catalogue is None:
            raise ValueError("[[diffuse]] is added to a [[catalogue]]. Give one, or leave it out")
        if self.sefd_lst is not None and not isinstance(self.sefd, float):
            raise ValueError("[[sefd_lst]] says where a number in [[sefd]] holds. Give that number")
        if self.sefd is not None and self.catalogue is not None:
            raise ValueError("give [[sefd]] or [[catalogue]], not both")
        if self.sefd is not None and (
            self.analysis.correct_bias or self.analysis.estimator == "earlier"
        ):
            raise ValueError(
                "the bias correction and the earlier estimator need each baseline's phase, which "
                "[[sefd]] does not give. Leave them out, or give a model"
            )
        if self.disjoint_triads and not (self.redundant or self.chooses("redundant")):
            raise ValueError(
                "[[disjoint_triads]] divides redundant triads, so it needs [[redundant]]"
            )
        return self

    def is_given(self, name: str) -> bool:
        """Whether an option, of these or of ``analysis``, was set to anything but None."""
        group = self if name in Method.model_fields else self.analysis
        return name in group.model_fields_set and dict(group)[name] is not None

    def chooses(self, name: str) -> bool:
        """Whether an option is left for the recipe to choose from the data."""
        return self.recipe == "auto" and not self.is_given(name)

    @property
    def leaves_the_shapes_open(self) -> bool:
        """Whether the recipe is free to take the shape `all`."""
        return self.chooses("shapes") and self._clash_with_all() is None

    @property
    def leaves_the_fit_open(self) -> bool:
        """Whether the recipe is free to fit the foregrounds."""
        return self.chooses("fit_foregrounds") and self._clash_with_fit() is None

    @property
    def uses_all(self) -> bool:
        """Whether every closure quantity of the baselines is used."""
        return _names_all(self.shapes)
