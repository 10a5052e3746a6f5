"""The settings with which a simulation is analysed."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from triadspec.estimate.options import Method, Names, Options, Positive, TaperName
from triadspec.settings import listed

# The options of `Method` that change which closure quantities there are, or their windows.
_CHOICES = ("max_baseline", "closure", "redundant", "fit_foregrounds")
_ALONG_TIME = ("lst_bin", "gain_time", "fringe_filter", "alternate")


def _triad_name(value: Any) -> Any:
    return "-".join(map(str, value)) if isinstance(value, list | tuple) else value


TriadName = Annotated[str, BeforeValidator(_triad_name)]


TriadNames = Annotated[list[TriadName], BeforeValidator(listed), Field(min_length=1)]


class Analysis(Options):
    """The estimator. Changing these simulates nothing again."""

    triads: TriadNames | None = None
    """Such as [0-1-2, 0-2-25]; null is the independent set through the lowest-numbered antenna."""
    featured_triads: TriadNames | None = Field(default=None, max_length=4)
    """The triads that figures show singly; null is the paper's three, or three of your array."""
    shapes: Names = Method.again("shapes")
    max_baseline: Positive | None = Method.again("max_baseline")
    closure: Literal["phases", "amplitudes", "both"] = Method.again("closure")
    redundant: bool = Method.again("redundant")
    fit_foregrounds: bool = Method.again("fit_foregrounds")
    taper: TaperName = Method.again("taper")

    @model_validator(mode="before")
    @classmethod
    def _none_for_real_data(cls, given: Any) -> Any:
        for name in given if isinstance(given, Mapping) else ():
            if name in _ALONG_TIME:
                raise ValueError(
                    f"{name} combines times, but each simulated LST has a signal of its own. "
                    "Leave it out, or try it on the simulated nights of a season"
                )
            if name in Method.model_fields and name not in cls.model_fields:
                raise ValueError(
                    f"{name} is an option for real data. This simulation has one night, no noise "
                    "and exact foregrounds, so leave it out"
                )
        return given

    @model_validator(mode="after")
    def _sound_together(self) -> Self:
        try:
            options = self.options.model_copy(update=self.changed_options)
            triads = {"triads": self.triads} if self.triads else {}
            Method.model_validate({"recipe": "paper", "analysis": options} | self.choices | triads)
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        return self

    @property
    def options(self) -> Options:
        return Options(**self.model_dump(include=set(Options.model_fields)))

    @property
    def uses_all(self) -> bool:
        return any(shape.strip().lower() == "all" for shape in self.shapes or ())

    @property
    def choices(self) -> dict[str, Any]:
        """The settings of `Method` that differ from the paper's closure phases of single triads."""
        chosen = self.model_dump(include=set(_CHOICES), exclude_defaults=True)
        return chosen | {"shapes": self.shapes, "triads": None} if self.uses_all else chosen

    @property
    def changed_options(self) -> dict[str, Any]:
        """The `Options` that those choices settle, since the settings cannot leave any unset."""
        changes: dict[str, Any] = {}
        if self.estimator == "phasor" and (self.fit_foregrounds or self.uses_all):
            changes["estimator"] = "unwrapped"
        if self.fit_foregrounds:
            changes["min_dynamic_range"] = 0
        return changes
