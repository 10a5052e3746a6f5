"""Words for what a run was made from, and for how it differs from the paper's."""

from pathlib import Path

from triadspec.config.files import flattened, merged, read_settings
from triadspec.config.schema import Config
from triadspec.pipeline.run import MIRROR_FROM, Run
from triadspec.pipeline.template import project_template

# Settings that change how a run is organised or judged, and none of its physics.
_INCIDENTAL = ("name", "seed", "validation", "figures", "extensions", "sweep")
_INCIDENTAL_ENDINGS = ("_per_job", "threads", "gpu", "featured_triads")
# Where even the paper preset cannot follow the paper.
_ALWAYS = (
    "The paper's seventh antenna cannot be recovered from its text; number 53 is our choice.",
    "Spectra are those of the total sky, foregrounds included, as an observer must form them.",
    "The beam is a smooth fit to the Fagnoni beam that ships with hera_pspec.",
)


def describe_sky(run: Run) -> str:
    sky = run.config.foregrounds
    names = {"synthetic": "a synthetic sky", "gleam": "GLEAM"}
    origin = names.get(sky.catalogue.lower(), f"the catalogue file {Path(sky.catalogue).name}")
    return f"{origin} above {sky.min_flux:g} Jy" + " with the peeled sources" * sky.peeled


def describe_signal(run: Run, model: str) -> str:
    signal = run.config.signal
    if model == "grf":
        cells = f"{signal.grf.cells} x {signal.grf.cells} x {run.band.n_channels}"
        text = f"{run.n_lsts} Gaussian fields of {cells} cells"
    else:
        box = run.reionisation
        kind = "mirrored light cones" if run.mirrored else "coeval boxes in mosaics"
        text = f"{run.n_boxes} {kind}, {box.width:g} Mpc and {box.cells} cells a side"
    return text + f", scaled by {signal.amplitude:g}" * (signal.amplitude != 1)


def footer(run: Run) -> str:
    """The line under every figure."""
    return f"triadspec run '{run.config.name}': simulated, {describe_sky(run)}, {run.n_lsts} LSTs"


def differences_from_paper(run: Run) -> dict[str, list]:
    """The ``settings`` that differ from the paper preset's, and what differs ``always``."""
    preset = read_settings(project_template() / "workflow/presets/paper.yaml")
    paper = dict(flattened(Config.parse(merged(Config().model_dump(), preset)).model_dump()))
    unused = [
        f"signal.{model}." for model in ("grf", "21cmfast") if model not in run.config.signal.models
    ]
    settings = [
        {"setting": key, "here": value, "paper": paper[key]}
        for key, value in flattened(run.config.model_dump())
        if key.split(".")[0] not in _INCIDENTAL
        and not key.endswith(_INCIDENTAL_ENDINGS)
        and not key.startswith(tuple(unused))
        and value != paper[key]
    ]
    always = list(_ALWAYS)
    if "21cmfast" in run.config.signal.models and not run.mirrored:
        always.append(
            "Model 2 is a mosaic of coeval boxes, with no evolution across the band; the paper "
            "mirrors light cones, which is unbiased only for boxes wider than the beam."
        )
    elif "21cmfast" in run.config.signal.models and run.reionisation.width < MIRROR_FROM:
        always.append(
            "Model 2's light cones are too small to mirror: they have no modes at the k_perp of "
            "most baselines, so expect its validation to fail. Use the mosaic."
        )
    return {"settings": settings, "always": always}
