"""A season's settings with its files and paths: all that its rules look up."""

import hashlib
import json
import sys
from collections.abc import MutableMapping
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from triadspec.errors import InputError
from triadspec.season import preflight
from triadspec.season.costs import SeasonCosts
from triadspec.season.files import size_of
from triadspec.season.inventory import Inventory, take_inventory
from triadspec.season.paths import SeasonLayout
from triadspec.season.selection import BandDirectories, for_extraction
from triadspec.season.settings import Range, Season
from triadspec.season.stock import Batch
from triadspec.storage.locks import clear_scratch
from triadspec.storage.runs import scratch_prefix
from triadspec.workflows import hooks
from triadspec.workflows.costs import Cost

_INVENTORY = TypeAdapter(Inventory)
# The bytes of files a second, of which only the band is read.
_SLOW_DISK = 500e6


class SeasonProject:
    """Validated settings, and what the store has and lacks of their files.

    ``state`` is that of an earlier project, which a cluster's node takes in place of the files.
    """

    def __init__(self, settings: Season, state: dict[str, Any] | None = None) -> None:
        if settings.simulation is not None and find_spec("hera_sim") is None:
            raise InputError(
                "A simulated season needs hera_sim, which is not installed. "
                'Install the extra "workflow", or give files in data.'
            )
        self.settings = settings
        self.layout = SeasonLayout(settings)
        self._selections = {band: BandDirectories.of(settings, band) for band in settings.bands}
        self.selections = {each.name: band for band, each in self._selections.items()}
        self.pairs = [(band, field) for band in settings.bands for field in settings.fields]
        if state is None:
            self.inventory = take_inventory(settings, self.layout, [*self._selections.values()])
        else:
            self.inventory = _INVENTORY.validate_python(state)
        self.notes = self.inventory.notes
        self.costs = SeasonCosts(settings, self.inventory.shape)

    @property
    def state(self) -> dict[str, Any]:
        return _INVENTORY.dump_python(self.inventory, mode="json")

    @property
    def declared(self) -> dict[str, Any]:
        """The settings of ``reading`` that bear on what is extracted."""
        return for_extraction(self.settings.reading)

    @property
    def pending(self) -> list[str]:
        """The names of the batches that are to be extracted. No rule makes any other."""
        stocks = [stock for each in self.inventory.stocks.values() for stock in each.values()]
        return sorted({name for stock in stocks for name in stock.pending})

    def batch(self, wildcards: Any) -> Batch:
        """What one job extracts."""
        return self.inventory.stocks[wildcards.selection][wildcards.role].pending[wildcards.batch]

    def shelves(self, band: str) -> dict[str, dict[str, Any]]:
        """For each role, the `Shelf` of a band."""
        return {
            role: {"ignored": dict(sorted(stock.ignored.items())), "archived": stock.archived}
            for role, stock in self.inventory.stocks[self._selections[band].name].items()
        }

    def require_runnable(self) -> None:
        """Refuse what the files' headers show to be a mistake."""
        stocks = self.inventory.stocks
        data = {band: stocks[each.name]["data"] for band, each in self._selections.items()}
        preflight.require_runnable(self.settings, data)

    def stored(self, band: str) -> list[str]:
        """The files of the store that a band's fields read."""
        return [path for shelf in self.shelves(band).values() for path in shelf["ignored"]]

    def made_from(self, band: str, field: str) -> str:
        """A hash of the settings and the files behind one field's estimate."""
        settings = self.settings
        simulation = settings.simulation and settings.simulation.model_dump(mode="json")
        chosen = [settings.for_fields(), settings.fields[field], simulation]
        text = json.dumps([chosen, self.shelves(band), self.inventory.stamps], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def shares(self, band: str, field: str) -> list[str]:
        """The files of a field's shares; none if one job measures all of it."""
        count = self.costs.n_shares(self.settings.bands[band], self.settings.fields[field])
        if count == 1:
            return []
        names = {"band": band, "field": field, "made_from": self.made_from(band, field)}
        return [self.layout.share.format(**names, number=i, n_shares=count) for i in range(count)]

    def filtered(self, band: str, field: str) -> list[str]:
        """The file in which a field's shares find the fringe filter's work, if it may have one."""
        settings = self.settings
        is_off = settings.fringe_filter == "none" and not settings.chooses("fringe_filter")
        if is_off or not self.shares(band, field):
            return []
        made_from = self.made_from(band, field)
        return [self.layout.filtered.format(band=band, field=field, made_from=made_from)]

    def each(self, pattern: str) -> list[str]:
        """A pattern's file for every band and field."""
        return [pattern.format(band=band, field=field) for band, field in self.pairs]

    def band_of(self, wildcards: Any) -> Range:
        """The limits of the band that a job extracts."""
        return self.settings.bands[self.selections[wildcards.selection]]

    def extraction_cost(self, wildcards: Any) -> Cost:
        """With the time that a slow disk would take, for which a scheduler's limit must allow."""
        files = self.batch(wildcards).files
        cost = self.costs.extract(
            self.band_of(wildcards), len(files), model=wildcards.role == "model"
        )
        return replace(cost, seconds=cost.seconds + sum(map(size_of, files)) / _SLOW_DISK)

    def ranges(self, wildcards: Any) -> tuple[Range, Range]:
        """The limits of a job's band, and of its field."""
        return self.settings.bands[wildcards.band], self.settings.fields[wildcards.field]


def open_season(config: MutableMapping[str, Any]) -> SeasonProject:
    """The project of Snakemake's ``config``."""
    state = hooks.restore_submitted(config)
    with hooks.refusing():
        return SeasonProject(Season.parse(config), state)


def start(project: SeasonProject) -> None:
    """Check what can be before any job, and claim the run's directory."""
    with hooks.refusing():
        project.require_runnable()
    hooks.claim(Path(project.layout.root))
    # Runs of other names may be extracting into the store now.
    store = Path(project.settings.store).expanduser()
    clear_scratch(store.glob(f"*/*/{scratch_prefix()}*"))


def finish(project: SeasonProject) -> None:
    """Show the limits, if they are those of these settings."""
    path = Path(project.layout.digest)
    digest = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    if digest.get("settings") == project.settings.model_dump(mode="json", exclude_unset=True):
        print(
            "",
            *digest["lines"],
            f"The report is {project.layout.report}",
            sep="\n",
            file=sys.stderr,
        )
