"""Which polarisations are used if none is named."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from triadspec.visibilities.polarisation import PRODUCTS, named_products, stated_orientation

# Arrays and stores should not wait for pyuvdata.
if TYPE_CHECKING:
    from triadspec.visibilities.dataset import Dataset


def held_polarisations(datasets: "list[Dataset]") -> list[str]:
    """Those in any of the data sets that see an unpolarised sky, the preferred first."""
    stated = [stated_orientation(dataset.header) for dataset in datasets]
    usual = next(filter(None, stated), "east")
    held = {
        name
        for dataset, own in zip(datasets, stated, strict=True)
        for name in named_products(dataset.header.polarization_array, own or usual)
    }
    return [name for name in named_products(PRODUCTS, usual) if name in held]


def default_polarisations(
    held: Mapping[str, Sequence[str]], notes: list[str], *, every_feed: bool
) -> list[str]:
    """pI if present. Otherwise the feeds that every input has, or only the first of those.

    ``held`` has the polarisations of each role, such as data and model, the preferred first.
    """
    usable = []
    for pol in held["data"]:
        lacking = [
            role
            for role, pols in held.items()
            if pol not in pols and not (role == "model" and "pI" in pols)
        ]
        if lacking:
            notes.append(f"Left out the polarisation {pol}: the files of {lacking[0]} lack it.")
        else:
            usable.append(pol)
    if "pI" in usable:
        return ["pI"]
    return (usable if every_feed else usable[:1]) or list(held["data"][:1])
