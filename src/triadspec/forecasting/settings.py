"""What a forecast is told. The keywords of `forecast` and the command's flags follow from this."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from triadspec.estimate.options import Method, Names, Positive, Seconds
from triadspec.settings import Settings, Typed, Whole, as_text, in_unit
from triadspec.visibilities.reading import Hours

_Source = Annotated[Any, BeforeValidator(as_text)]


class Proposal(Settings):
    """An observation that is planned."""

    array: Annotated[_Source, Typed("NAME|FILE")]
    """`hera`, `mwa` or `ska_low`; a table of positions; or a data file, for its header."""
    band: Annotated[tuple[Positive, Positive], in_unit("MHz"), Typed(("LO", "HI"))]
    """The lowest and highest frequency, in MHz."""
    hours: Annotated[Positive, in_unit("hour"), Typed("H")]
    """The hours on the field, in all nights together."""
    lst_range: Hours = (0.0, 6.0)
    """The first and last hour of LST in each night."""
    pointing: Annotated[
        tuple[float, Annotated[float, Field(ge=-90, le=90)]] | None,
        in_unit("deg"),
        Typed(("RA", "DEC")),
    ] = None
    """A field to track, in degrees. By default the sky drifts through a beam at the zenith."""
    site: Annotated[str | None, Typed("NAME")] = None
    """A telescope's name, for its latitude, if the array does not state one."""
    beam: Annotated[_Source, Typed("FILE")] = None
    """A beam as `estimate` takes it. By default it is that of the array's name."""
    omega_pp: Annotated[Positive | None, in_unit("sr"), Typed("SR")] = None
    """In place of a beam: the integral of its square, in sr."""
    sefd: Annotated[_Source, in_unit("Jy"), Typed("JY|FILE")] = None
    """In Jy, or a table of MHz and Jy. By default it is the sky's, with a receiver of 100 K."""
    delta_sq: Annotated[_Source, in_unit("mK2"), Typed("MK2|FILE")] = 20.0
    """The signal's Δ² in mK², or a table of k in h/Mpc and Δ²."""
    channel_width: Annotated[Positive, in_unit("kHz"), Typed("KHZ")] = 97.65625
    """In kHz."""
    feeds: Annotated[Whole, Typed("N")] = Field(default=2, ge=1, le=2)
    """The number of polarisations that are averaged."""
    max_baseline: Annotated[Positive | None, in_unit("m"), Typed("M")] = None
    """The longest baseline to use, in m. By default it is the one that `estimate` would choose."""
    shapes: Annotated[Names, Typed("SHAPE[:M]")] = None
    """The triads of the closure phases, such as `equilateral:14.6`. By default they are all."""
    lst_bin: Annotated[Seconds | None, Typed("S")] = None
    """The seconds of LST that are averaged coherently. By default they are those of `estimate`."""
    cosmology: Annotated[Any, Typed("NAME")] = Method.again("cosmology")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.band[0] >= self.band[1]:
            raise ValueError("[[band]] needs its lower frequency first")
        if self.beam is not None and self.omega_pp is not None:
            raise ValueError("give [[beam]] or [[omega_pp]], not both")
        if self.lst_range is None or max(map(abs, self.lst_range)) > 24 or self.track == 0:
            raise ValueError("[[lst_range]] must be two different LSTs in hours, from 0 to 24")
        if self.hours < self.track * (1 - 1e-6):
            raise ValueError(
                f"{self.hours:g} hours do not fill one night of {self.track:g} h. Give more "
                "[[hours]], or a shorter [[lst_range]]"
            )
        return self

    @property
    def track(self) -> float:
        """The hours of LST in one night."""
        assert self.lst_range is not None
        start, stop = self.lst_range
        return 24.0 if stop - start == 24 else (stop - start) % 24
