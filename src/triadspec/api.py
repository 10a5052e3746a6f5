"""`estimate_power`: the estimator on a user's visibilities, wherever they come from."""

import difflib
import inspect
from collections.abc import Mapping
from typing import Any, Unpack

from astropy.cosmology import FLRW, Planck18

from triadspec.engine import run_stages
from triadspec.errors import InputError, Spelling, as_keyword
from triadspec.estimate.options import Cleaning, Method, Options
from triadspec.estimate.results.estimate import Estimate
from triadspec.estimate.results.given import as_given
from triadspec.inputs.files import open_files
from triadspec.inputs.keywords import AllKeywords, Keywords
from triadspec.inputs.scale import scale_of
from triadspec.looking import Data
from triadspec.physics.quantities import Interval
from triadspec.settings import Settings
from triadspec.visibilities.reading import Reading

# `estimate_power` takes the keywords of these groups too. Each goes to the first that has it.
_GROUPS: dict[str, type[Settings]] = {"cleaning": Cleaning, "options": Options, "reading": Reading}


def estimate_power(
    data: Data,
    *,
    model: Data | None = None,
    cross: Data | None = None,
    band: Interval | None = None,
    pol: str | None = None,
    options: Options | None = None,
    reading: Reading | None = None,
    cosmology: FLRW | str | Mapping[str, float] = Planck18,
    workers: int | None = None,
    progress: bool = False,
    **keywords: Unpack[AllKeywords],
) -> Estimate:
    """Estimate the 21 cm power spectrum from closure phases, and from visibilities beside it.

    Numbers may be astropy quantities; plain ones have the units given below.

    Parameters
    ----------
    data
        The visibilities: a path, a UVData, a list of either, or `Visibilities`.
    model
        A foreground model or calibrated data, for V_eff and the window flags. Calibrated data
        need none.
    cross
        An independent second half, for cross-power. Without one, the integrations of each
        ``lst_bin`` are dealt into two halves.
    band
        The lowest and highest frequency to use, in MHz. By default all channels are used.
    pol
        The polarisation, such as ``ee``, ``xx`` or ``pI``. By default it is pI if that is
        present. Otherwise the recipe ``auto`` takes both feeds, and ``paper`` the first.
    options, reading
        The settings of the estimator, and which parts of the files to read. Each of their
        settings, and of ``cleaning``, may also be given here as a keyword, as in ``max_gap=8``.
    cosmology
        An astropy cosmology or its name, which turns delays and baselines into wavenumbers.
    workers
        The most processes to use, on Linux. By default there is one for each core that this
        process may use, as Slurm and OMP_NUM_THREADS allow. Small jobs start none. No result
        depends on it.
    progress
        Show a progress bar.
    {keywords}

    Returns
    -------
    Estimate
        The spectra and upper limits as tables with units, and notes on what was assumed.

    Raises
    ------
    InputError
        For any input that cannot give a sound estimate, with the cause and the cure.

    Examples
    --------
    On the tutorial's two halves of calibrated HERA data:

    >>> import triadspec
    >>> even, odd = "zen.even.xx.LST.1.28828.uvOCRSA", "zen.odd.xx.LST.1.28828.uvOCRSA"
    >>> result = triadspec.estimate_power(even, cross=odd, beam="hera")
    >>> print(result.best_limit())  # doctest: +ELLIPSIS
    Lowest 2σ upper limit: Δ² < (... mK)² at k = 0.35 h/Mpc, z = 7.56.
    """
    settings: dict[str, Any] = {**keywords, "options": options, "reading": reading}
    _put_into_groups(settings)
    reading = settings.pop("reading")
    settings["analysis"] = settings.pop("options")
    settings["cosmology"] = cosmology
    method = method_of(settings, pol)
    return estimate_with(
        method,
        reading or Reading(),
        data=data,
        model=model,
        cross=cross,
        band=band,
        workers=workers,
        progress=progress,
    )


def _put_into_groups(settings: dict[str, Any]) -> None:
    """Move each keyword that belongs to one of `_GROUPS` into that."""
    for name in sorted(settings.keys() - Keywords.__annotations__.keys() - _GROUPS.keys()):
        key = next((key for key, group in _GROUPS.items() if name in group.model_fields), None)
        if key is None:
            known = [
                *Keywords.__annotations__,
                *(n for g in _GROUPS.values() for n in g.model_fields),
            ]
            nearest = difflib.get_close_matches(name, known, n=1)
            hint = f". Did you mean '{nearest[0]}'?" if nearest else ""
            raise TypeError(f"estimate_power() got an unexpected keyword argument '{name}'{hint}")
        given = settings.get(key) or {}
        if isinstance(given, Settings):
            given = {field: vars(given)[field] for field in given.model_fields_set}
        if name in given:
            raise InputError(f"`{name}` is given both as a keyword and in `{key}`. Give it once.")
        settings[key] = {**given, name: settings.pop(name)}
    for key, group in _GROUPS.items():
        if isinstance(settings.get(key), Mapping):
            settings[key] = group.parse(settings[key])


def estimate_with(
    method: Method,
    reading: Reading,
    *,
    data: Data,
    model: Data | None = None,
    cross: Data | None = None,
    band: Interval | None = None,
    spelling: Spelling = as_keyword,
    workers: int | None = None,
    progress: bool = False,
) -> Estimate:
    """`estimate_power` once its settings are parsed. The command calls this too."""
    opened = open_files(
        data,
        model=model,
        cross=cross,
        band=band,
        pols=method.pols,
        reading=reading,
        sefd_file=scale_of(method).has_own_file,
        every_feed=method.chooses("pols"),
    )
    estimate = run_stages(
        opened, method, reading, spelling=spelling, workers=workers, progress=progress
    )
    inputs = {"data": data, "model": model, "cross": cross}
    estimate.summary["given"] = as_given(inputs, band, method, reading)
    return estimate


def method_of(settings: dict[str, Any], pol: str | None) -> Method:
    """The method of these settings, for which ``pol`` names a single polarisation."""
    if pol is not None and settings.get("pols"):
        raise InputError("Give [[pol]] or [[pols]], not both.")
    return Method.parse(settings | ({} if pol is None else {"pols": [pol]}))


def _show_keywords() -> None:
    """Put the settings of `Method` into the signature and the docstring, for `help` and editors."""
    signature = inspect.signature(estimate_power)
    lines = []
    parameters = list(signature.parameters.values())[:-1]
    for name in Keywords.__annotations__:
        default = Method.model_fields[name].default
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
        lines += [name, "    " + Method.describe(name).replace("`", "``")]
    vars(estimate_power)["__signature__"] = signature.replace(parameters=parameters)
    text = inspect.cleandoc(estimate_power.__doc__ or "")
    estimate_power.__doc__ = text.replace("{keywords}", "\n".join(lines))


_show_keywords()
