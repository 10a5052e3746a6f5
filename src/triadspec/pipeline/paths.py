"""The one definition of every file that a run makes."""

from collections.abc import Sequence

from triadspec.workflows.paths import RunLayout

# Each of the paper's figures, and the tables that it is drawn from. A model's table is the first
# model's, but averaged_spectra shows every model.
FIGURES = {
    "closure_concept": [],
    "phase_perturbation": [],
    "effective_visibility": ["delay_windows"],
    "array_layout": ["antennas", "triads"],
    "delay_windows": ["delay_windows"],
    "triad_spectra": ["antennas", "triads", "foreground_spectra", "featured"],
    "averaged_spectra": ["averaged"],
    "cylindrical_windows": ["antennas", "triads", "cylindrical_windows"],
    "c_terms": ["c_terms"],
}
MODEL_TABLES = ("samples", "spectra", "averaged", "featured", "c_terms")
DIAGNOSTIC_TABLES = (
    "antennas",
    "triads",
    "foreground_spectra",
    "delay_windows",
    "cylindrical_windows",
    "spherical_windows",
    "window_matrix",
)


def spans(count: int, size: int) -> list[str]:
    """The values of the wildcard ``span`` that cut ``count`` things into jobs of ``size``."""
    return [f"{start}-{min(start + size, count)}" for start in range(0, count, size)]


class Layout(RunLayout):
    """The simulation's files. `Stages` fills in the wildcard ``key``."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        root = self.root
        self.work = work = f"{root}/work"
        self.instrument = f"{work}/instrument/{{key}}/instrument.npz"
        self.catalogue = f"{work}/catalogue/{{key}}/sources.npz"
        self.foreground_chunk = f"{work}/foregrounds/{{key}}/{{span}}.npz"
        self.engine_check = f"{work}/foregrounds/{{key}}/check.json"
        self.grf_chunk = f"{work}/grf/{{key}}/{{span}}.npz"
        self.box = f"{work}/boxes/{{key}}/{{span}}.npz"
        self.signal = f"{work}/signals/{{key}}/{{model}}.npz"
        self.sweep_point = f"{work}/sweep/{{key}}/{{model}}.ecsv"
        self.coverage_regime = f"{work}/coverage/{{key}}/{{regime}}.json"
        self.verdict_alone = f"{work}/verdict.txt"
        self.verdict = f"{work}/verdict_with_report.txt"
        self.foregrounds = f"{root}/visibilities/foregrounds.uvh5"
        self.total = f"{root}/visibilities/{{model}}.uvh5"
        self.model_tables = {name: f"{root}/{{model}}/{name}.ecsv" for name in MODEL_TABLES}
        self.model_metrics = f"{root}/{{model}}/metrics.json"
        self.realisations = f"{root}/{{model}}/realisations.json"
        self.diagnostics = {name: f"{root}/diagnostics/{name}.ecsv" for name in DIAGNOSTIC_TABLES}
        self.diagnostic_metrics = f"{root}/diagnostics/metrics.json"
        self.study_table = f"{root}/extensions/{{study}}.ecsv"
        self.study_metrics = f"{root}/extensions/{{study}}.json"
        self.sweep = f"{root}/sweep.ecsv"
        self.sweep_spectra = f"{root}/sweep_spectra.ecsv"
        self.triad_kinds = f"{root}/triad_kinds.ecsv"
        self.png = f"{root}/figures/{{figure}}.png"
        self.pdf = f"{root}/figures/{{figure}}.pdf"
        self.summary = f"{root}/summary.json"

    def signal_of(self, model: str) -> str:
        """The output of one model's rule."""
        return self.signal.format(model=model, key="{key}")

    def study_files(self, study: str) -> dict[str, str]:
        """The outputs of one study's rule."""
        return {
            "table": self.study_table.format(study=study),
            "metrics": self.study_metrics.format(study=study),
        }

    def tables_of(self, figure: str, models: Sequence[str]) -> dict[str, str]:
        """The tables that a figure is drawn from, by the names that its module uses."""
        if figure == "sweep":
            return {"table": self.sweep}
        if figure == "sweep_spectra":
            return {"table": self.sweep_spectra}
        if figure not in FIGURES:
            return {"table": self.study_table.format(study=figure)}
        if figure == "averaged_spectra":
            averaged = self.model_tables["averaged"]
            return {f"{model}_averaged": averaged.format(model=model) for model in models}
        tables = self.diagnostics | {
            name: path.format(model=models[0]) for name, path in self.model_tables.items()
        }
        return {name: tables[name] for name in FIGURES[figure]}
