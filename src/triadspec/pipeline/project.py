"""Everything that one configuration asks for: its run, its sweep and its studies."""

from collections.abc import Mapping
from typing import Any

from triadspec.config.checks import check_studies, checked
from triadspec.config.paper import is_the_papers_setup
from triadspec.config.schema import Config
from triadspec.config.variants import coverage_regimes, precision_run, sweep_points
from triadspec.pipeline.paths import FIGURES, Layout


class Project:
    """A validated configuration. Building one does no work beyond reading input files.

    ``given`` has the settings as they were typed, and ``config`` also those that follow from them.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.given = Config.parse(settings)
        self.config = checked(settings)
        check_studies(self.config)
        self.layout = Layout(self.config.name)
        self.models = self.config.signal.models
        self.studies = self.config.extensions.enabled
        self.sweep = sweep_points(self.given)
        self.precision = precision_run(self.config)
        self.regimes = coverage_regimes(self.config)

    @property
    def variants(self) -> list[Config]:
        """Every set of settings that something is simulated for, the run's own first."""
        others = [point.config for point in self.sweep]
        return [self.config, *others, *([self.precision] if self.precision else [])]

    @property
    def scored_models(self) -> list[str]:
        """Model 1, if it runs in the paper's set-up. The scorecard needs its realisations."""
        return ["grf"] if "grf" in self.models and is_the_papers_setup(self.config) else []

    @property
    def figures(self) -> list[str]:
        """The names of every figure of this project."""
        return [*FIGURES, *(["sweep_spectra", "sweep"] if self.sweep else []), *self.studies]
