"""Whether 21cmFAST must compute the spin temperature T_S, which takes tens of times as long.

The brightness temperature is proportional to 1 − T_CMB / T_S. That factor is the *saturation*. It
is near 1 once X-rays have heated the gas, and negative while the gas is seen in absorption.
"""

from typing import Any

from triadspec.errors import InputError
from triadspec.sky.astrophysics import OF_HEATING, Astrophysics, using_21cmfast

# From this saturation up, it is taken to be 1.
LEAST_SATURATION = 0.95
# The paper's sources reach it by this redshift, if haloes of this many K form stars.
SATURATED_BY, _PAPER_T_VIR = 11.0, 1e4
# Beyond this redshift not even they come near it, and no setting may declare that they do.
_NEVER_ABOVE = 13.0
# These change neither the sources of heat nor how they heat.
_OF_NO_HEAT = frozenset(
    {
        *("HII_EFF_FACTOR", "R_BUBBLE_MAX", "R_BUBBLE_MIN", "DELTA_R_HII_FACTOR", "HII_FILTER"),
        *("PERTURB_ALGORITHM", "PERTURB_ON_HIGH_RES", "MAX_DVDR", "MINIMIZE_MEMORY"),
    }
)
# The step in 1 + z of the history of the mean gas. 21cmFAST's own 1.02 takes twice as long.
_STEP = 1.04


def is_needed_by_settings(model: Astrophysics, redshift: float) -> bool | None:
    """Whether T_S must be computed, or None if only the history of the mean gas can tell."""
    stated = model.parameters.get("USE_TS_FLUCT")
    if stated is False and redshift > _NEVER_ABOVE:
        raise InputError(
            f"At z = {redshift:.1f} the spin temperature is not saturated, and 21cmFAST would give "
            "emission where there may be absorption. Leave USE_TS_FLUCT out of "
            "signal.21cmfast.parameters, or set it to true."
        )
    if stated is not None:
        return bool(stated)
    if redshift > _NEVER_ABOVE or model.parameters.keys() & {*OF_HEATING, "USE_MINI_HALOS"}:
        return True
    is_the_papers = model.has_the_papers_sources and model.parameters.keys() <= _OF_NO_HEAT
    if is_the_papers and model.t_vir <= _PAPER_T_VIR and redshift <= SATURATED_BY:
        return False
    return None


def saturation(inputs: Any, redshift: float) -> float:
    """1 − T_CMB / T_S of gas at the mean density, under 21cmFAST's ``inputs``."""
    heated = inputs.with_logspaced_redshifts(zmin=redshift, zstep_factor=_STEP)
    heated = heated.evolve_input_structs(USE_TS_FLUCT=True, ZPRIME_STEP_FACTOR=_STEP)
    sources = inputs.matter_options.SOURCE_MODEL
    with using_21cmfast() as p21c:
        history = p21c.run_global_evolution(
            inputs=heated,
            source_model="L-INTEGRAL" if inputs.matter_options.has_discrete_halos else sources,
        )
    background = inputs.cosmo_params.cosmo.Tcmb(redshift).value
    return float(1 - background / history.quantities["spin_temperature"][-1])


def is_needed(model: Astrophysics, inputs: Any, redshift: float) -> bool:
    """Whether T_S must be computed at this redshift. ``inputs`` are those of ``model``."""
    needed = is_needed_by_settings(model, redshift)
    if needed is not None:
        return needed
    return inputs.astro_options.USE_TS_FLUCT or saturation(inputs, redshift) < LEAST_SATURATION
