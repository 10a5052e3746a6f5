"""Where a season's files go."""

from pathlib import Path

from triadspec.season.settings import Season
from triadspec.workflows.paths import RunLayout

_TABLES = ("samples", "spectra", "averaged", "window_matrix", "covariance", "cylindrical")


class SeasonLayout(RunLayout):
    """A season's files, and those of its store."""

    def __init__(self, settings: Season) -> None:
        super().__init__(settings.name)
        root = self.root
        self.store = f"{Path(settings.store).expanduser()}/{{selection}}/{{role}}/{{batch}}.h5"
        self.field = f"{root}/{{band}}/{{field}}"
        self.estimate = [f"{self.field}/{name}.ecsv" for name in _TABLES]
        self.estimate.append(f"{self.field}/summary.json")
        self.spectrum = [f"{self.field}/spectrum.{ending}" for ending in ("png", "pdf")]
        self.null_tests = f"{self.field}/null_tests.ecsv"
        self.dropped = f"{self.field}/dropped.ecsv"
        work = f"{root}/work/{{band}}/{{field}}"
        self.cuts = f"{work}/cuts.npz"
        # Its name says what it was made from, so that no other run's can be merged.
        self.share = f"{work}/{{made_from}}.{{number}}-of-{{n_shares}}.pickle"
        self.filtered = f"{work}/{{made_from}}.filtered"
        self.waterfall = f"{work}/waterfall.npz"
        self.limits = f"{root}/limits.ecsv"
        self.latex = f"{root}/limits.tex"
        self.combined = f"{root}/{{band}}"
        self.digest = f"{root}/work/digest.json"
        self.overview = [self.limits, self.latex, self.report, self.digest]
        self.simulated_model = f"{root}/work/simulated/model.uvh5"
        n_nights = settings.simulation.n_nights if settings.simulation else 0
        self.simulated_nights = [f"{root}/work/simulated/night{n}.uvh5" for n in range(n_nights)]
