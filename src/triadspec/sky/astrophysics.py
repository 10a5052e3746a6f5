"""21cmFAST's inputs, under its own names: their assembly, and their check before any long work."""

import difflib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from triadspec.errors import InputError

PAPER_TEMPLATE = "const-zeta"
_CONSTANT_EFFICIENCY = "CONST-ION-EFF"
_GROUPS = ("CosmoParams", "SimulationOptions", "MatterOptions", "AstroParams", "AstroOptions")
# These act only through the spin temperature.
OF_HEATING = frozenset(
    {
        *("L_X", "L_X_MINI", "NU_X_THRESH", "NU_X_BAND_MAX", "NU_X_MAX", "X_RAY_SPEC_INDEX"),
        *("X_RAY_Tvir_MIN", "USE_X_RAY_HEATING", "USE_CMB_HEATING", "USE_LYA_HEATING"),
        *("HEAT_FILTER", "R_MAX_TS", "N_STEP_TS"),
    }
)
# These shape an ionising efficiency that depends on a halo's mass.
_OF_HALO_MASS = frozenset({"ALPHA_STAR", "F_ESC10", "ALPHA_ESC"})
_WHERE = "signal.21cmfast.parameters"


@contextmanager
def using_21cmfast() -> Iterator[Any]:
    """The package, without its warnings about the paper's own choices."""
    try:
        import py21cmfast
    except ImportError as error:
        raise InputError(
            f"Model 2 needs 21cmFAST, which does not import ({error}). Install triadspec's "
            "workflow extra, or leave 21cmfast out of signal.models."
        ) from None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trying to|Your model|Resolution is likely")
        yield py21cmfast


@dataclass(frozen=True, kw_only=True)
class Astrophysics:
    """One of 21cmFAST's templates, with some of its ``parameters`` changed.

    In the paper's model, haloes hotter than ``t_vir`` K form stars and have the ionising efficiency
    ``zeta``. Other models of the sources use neither.
    """

    zeta: float
    t_vir: float
    template: str = PAPER_TEMPLATE
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @property
    def has_the_papers_sources(self) -> bool:
        sources = self.parameters.get("SOURCE_MODEL", _CONSTANT_EFFICIENCY)
        return self.template == PAPER_TEMPLATE and sources == _CONSTANT_EFFICIENCY

    @property
    def is_the_papers(self) -> bool:
        """Whether nothing but ``zeta`` and ``t_vir`` is set, which 21cmFAST need not check."""
        return self.template == PAPER_TEMPLATE and not self.parameters

    def inputs(self, random_seed: int, **grid: Any) -> Any:
        """21cmFAST's ``InputParameters``. ``grid`` has those of the box, and may change any."""
        given: dict[str, Any] = {}
        if self.has_the_papers_sources:
            given = {"HII_EFF_FACTOR": self.zeta, "ION_Tvir_MIN": np.log10(self.t_vir)}
            # The template leaves this True, and T_vir is then silently ignored.
            given["M_MIN_in_Mass"] = False
        # A template may size its grid in these other ways.
        given |= {"HIRES_TO_LOWRES_FACTOR": None, "LOWRES_CELL_SIZE_MPC": None}
        with using_21cmfast() as p21c:
            try:
                return p21c.InputParameters.from_template(
                    self.template, random_seed=random_seed, **given | dict(self.parameters) | grid
                )
            except (ValueError, TypeError, NotImplementedError) as error:
                cause = " ".join(str(error.args[0] if error.args else error).split())
                raise InputError(
                    f"21cmFAST refuses its inputs: {cause.rstrip('.!')}. Correct {_WHERE} or "
                    "signal.21cmfast.template."
                ) from None

    def require_known_names(self) -> None:
        """Refuse a name that 21cmFAST lacks, and a switch that it would read as true."""
        with using_21cmfast() as p21c:
            defaults = {
                attribute.alias: attribute.default
                for group in _GROUPS
                for attribute in vars(p21c)[group].__attrs_attrs__
            }
        for name, value in self.parameters.items():
            if name not in defaults:
                by_case = {known.lower(): known for known in defaults}
                near = difflib.get_close_matches(name.lower(), by_case, n=1, cutoff=0.7)
                cure = f"The nearest is {by_case[near[0]]}." if near else "See its manual."
                raise InputError(f"{_WHERE}: 21cmFAST has no input {name}. {cure}")
            if isinstance(defaults[name], bool) != isinstance(value, bool):
                kind = "true or false" if isinstance(defaults[name], bool) else "a value"
                raise InputError(f"{_WHERE}: {name} takes {kind}, not {value!r}. Correct it.")

    def require_effect(self, inputs: Any) -> None:
        """Refuse a parameter that these ``inputs`` ignore, since a sweep of it would be flat."""
        constant = inputs.matter_options.SOURCE_MODEL == _CONSTANT_EFFICIENCY
        heated = inputs.astro_options.USE_TS_FLUCT
        in_mass = inputs.astro_options.M_MIN_in_Mass
        by_mass = "with a constant ionising efficiency. Set signal.21cmfast.template to simple"
        ignored: dict[str, str] = {}
        if not heated:
            ignored |= dict.fromkeys(OF_HEATING, "without USE_TS_FLUCT. Set that to true")
        if constant:
            ignored |= dict.fromkeys(_OF_HALO_MASS, by_mass)
        else:
            cure = "Use F_STAR10 and F_ESC10"
            ignored["HII_EFF_FACTOR"] = f"where the efficiency depends on a halo's mass. {cure}"
        if constant and not heated:
            ignored["F_STAR10"] = by_mass
        if constant and not in_mass:
            ignored["M_TURN"] = "while T_vir sets the least halo. Set M_MIN_in_Mass to true"
        if in_mass and not heated:
            ignored["ION_Tvir_MIN"] = "while M_TURN sets the least halo. Set M_MIN_in_Mass to false"
        for name in self.parameters:
            if name in ignored:
                raise InputError(
                    f"{_WHERE}: {name} has no effect {ignored[name]}, or leave it out."
                )
