"""How a figure names the settings of a sweep."""

from typing import Any

# A setting's symbol and unit, by the last part of its key.
_SYMBOLS = {
    "zeta": (r"$\zeta$", ""),
    "HII_EFF_FACTOR": (r"$\zeta$", ""),
    "t_vir": (r"$T_\mathrm{vir}$", "K"),
    "ION_Tvir_MIN": (r"$\log_{10}(T_\mathrm{vir}/\mathrm{K})$", ""),
    "L_X": (r"$\log_{10}(L_\mathrm{X}/\mathrm{SFR})$", r"erg s$^{-1}\,M_\odot^{-1}$ yr"),
    "NU_X_THRESH": ("$E_0$", "eV"),
    "F_STAR10": (r"$\log_{10} f_{*,10}$", ""),
    "F_ESC10": (r"$\log_{10} f_\mathrm{esc,10}$", ""),
    "ALPHA_STAR": (r"$\alpha_*$", ""),
    "ALPHA_ESC": (r"$\alpha_\mathrm{esc}$", ""),
    "M_TURN": (r"$\log_{10}(M_\mathrm{turn}/M_\odot)$", ""),
    "R_BUBBLE_MAX": (r"$R_\mathrm{max}$", "Mpc"),
    "SIGMA_8": (r"$\sigma_8$", ""),
    "box_size": ("Box size", "Mpc"),
    "alpha": (r"$\alpha$", ""),
    "sigma": (r"$\sigma$", "mK"),
    "mean": ("Mean", "mK"),
    "threshold": ("Threshold", "mK"),
    "amplitude": ("Factor on the signal", ""),
    "field_size": ("Field size", "Mpc"),
    "redshift": ("$z$", ""),
    "start": ("First channel", "Hz"),
    "channel_width": ("Channel width", "Hz"),
    "n_channels": ("Channels", ""),
    "n_lsts": ("LSTs", ""),
    "lst_start": ("First LST", "h"),
    "lst_stop": ("Last LST", "h"),
    "latitude": ("Latitude", "deg"),
    "max_baseline": ("Longest baseline", "m"),
    "min_flux": ("Flux cut", "Jy"),
    "min_veff": (r"Least $V_\mathrm{eff}$", "Jy"),
    "min_dynamic_range": ("Least dynamic range", ""),
    "buffer_ns": ("Buffer", "ns"),
}


def as_text(text: str) -> str:
    """A user's own words, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def setting_label(key: str) -> str:
    """A setting's symbol with its unit, or else its name in words."""
    group, _, name = key.rpartition(".")
    if name not in _SYMBOLS or group.startswith("custom"):
        return as_text(name.replace("_", " ").capitalize() if name.islower() else name)
    symbol, unit = _SYMBOLS[name]
    return f"{symbol} [{unit}]" if unit else symbol


def value_label(value: Any) -> str:
    """A large or small number as a power of ten, and anything else as it is."""
    if not isinstance(value, float):
        return as_text(str(value))
    digits, _, exponent = f"{value:.5g}".partition("e")
    if not exponent:
        return digits.replace("-", "−")
    factor = "" if digits == "1" else rf"{digits}\times"
    return f"${factor}10^{{{int(exponent)}}}$"
