import math
import runpy

import pytest
import yaml
from support import ROOT

from triadspec import InputError
from triadspec.cli import main
from triadspec.config.costs import Costs
from triadspec.config.layers import with_emptied
from triadspec.config.paper import differences_from_paper, is_the_papers_setup
from triadspec.config.schema import Config
from triadspec.config.sizes import pixels_of
from triadspec.pipeline import plan
from triadspec.pipeline.project import Project
from triadspec.settings.files import merged, nested, read_settings
from triadspec.simulate.build import band_of, reionisation_of
from triadspec.sky.astrophysics import Astrophysics
from triadspec.sky.spin_temperature import is_needed_by_settings
from triadspec.workflows.arguments import config_layers
from triadspec.workflows.costs import Cost, cost_table

PRESETS = sorted((ROOT / "workflow/presets").glob("*.yaml"))


def project(**changes):
    settings = {}
    for key, value in changes.items():
        settings = merged(settings, nested(key.replace("__", "."), value))
    return Project(settings)


def test_generated_files_follow_the_definition():
    for name, text in runpy.run_path(str(ROOT / "scripts/generate_config.py"))["GENERATED"].items():
        assert (ROOT / name).read_text(encoding="utf-8") == text(), name
    assert Config.parse(read_settings(ROOT / "config.yaml")) == Config()


@pytest.mark.parametrize("preset", PRESETS, ids=lambda path: path.stem)
def test_presets_can_be_planned(preset, capsys, monkeypatch):
    monkeypatch.setattr("triadspec.config.checks.installed_version", lambda: "4.2.0")
    assert main(["plan", str(preset)]) == 0
    assert f"Run '{preset.stem}'" in capsys.readouterr().out


def test_the_plans_table_adds_up_and_waits_for_the_longest_job():
    stages = {"many": [Cost(30, 1e9, 4e8)] * 4, "one": [Cost(100, 2.5e9, 2e12, threads=2)]}
    *rows, together = cost_table(stages, 4, in_turn=False)
    assert [" ".join(row.split()) for row in rows[1:]] == [
        "many 4 2.0 min 1.0 GB 1.6 GB",
        "one 1 100 s 2.5 GB 2.0 TB",
        "total 5 3.7 min 2.5 GB 2.0 TB",
    ]
    assert together.startswith("At least 55 s")
    assert cost_table(stages, 4, in_turn=True)[-1].startswith("At least 80 s")


def test_values_that_arrive_as_strings():
    text = "{band: {start: 150e6}, observation: {n_lsts: 1e2}, signal: {21cmfast: {t_vir: 1e4}}}"
    config = Config.parse(
        merged(
            yaml.safe_load(text),
            {"foregrounds": {"peeled": "false"}, "analysis": {"triads": "null"}, "name": 7},
        )
    )
    assert (config.band.start, config.observation.n_lsts) == (150e6, 100)
    assert (config.foregrounds.peeled, config.analysis.triads, config.name) == (False, None, "7")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_saved_by_windows(tmp_path, encoding):
    (tmp_path / "c.yaml").write_bytes("name: café\r\nseed: 3\r\n".encode(encoding))
    assert read_settings(tmp_path / "c.yaml") == {"name": "café", "seed": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [("seed: 1\nseed: 2", "repeats 'seed'"), ("a: [", "not valid"), ("", "must hold")],
)
def test_bad_yaml(tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_settings(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"foregrounds__catalog": "gleam"}, "nearest valid key is 'catalogue'"),
        ({"sweep": {"analysis.min_vef": [1]}}, "nearest valid key is 'min_veff'"),
        ({"min_flux": 2}, "nearest valid key is 'foregrounds.min_flux'"),
        ({"name": 2026.10}, "read as the number"),
        ({"analysis__buffer_ns": "wide"}, "a delay in ns or 'auto'"),
        ({"sweep": {"seed": 3}}, "list of values"),
        ({"band__n_channels": 8}, "No delay lies outside the wedge.*ns"),
        ({"band__start": 152}, "in Hz"),
        ({"band__start": 60e6}, "not the band"),
        ({"signal__pixels": 32}, "too coarse for the longest baseline, 117 m.*at least 82"),
        ({"signal__21cmfast__cells": 64}, "coarser than a channel"),
        ({"foregrounds__catalogue": "absent.csv"}, "no file absent.csv"),
        ({"analysis__triads": ["0-1-3"]}, "antenna 3"),
        ({"name": "../elsewhere"}, "outside results"),
        ({"name": "/tmp/elsewhere"}, "outside results"),
        ({"signal__models": ["figures"]}, "names other results"),
        ({"signal__models": ["../x"]}, "cannot name a model"),
        ({"signal__models": ["cubes"]}, "list them in signal.cubes.files"),
        ({"signal__models": "cubes", "signal__cubes__files": "a.npy"}, "no file a.npy"),
        ({"validation__grf__residual_rms": "tight"}, "a positive number, auto or null"),
        ({"telescope__pointing": [0, -27]}, "nearest valid key is 'observation.pointing'"),
        ({"observation__target": "EoR0"}, "the keys here are lst_start, .*pointing"),
        ({"observation__pointing": "EoR0"}, r"zenith, or \[ra, dec\]"),
        ({"observation__pointing": [0, 20]}, "between 20.19 and 3.81 h"),
        ({"observation__pointing": [0, 60]}, "never rises so high"),
        ({"observation__pointing": [15, -30], "analysis__correct_bias": True}, "only for a beam"),
        ({"band": {"start": 150e6, "redshift": 8}}, "start or redshift"),
        ({"telescope": {"site": "mwa", "latitude": 10}}, "Set one of them to null"),
        ({"telescope__antennas": "absent.csv"}, "no layout file absent.csv"),
        ({"telescope__select": [0, 1, 3]}, "no antenna 3"),
        ({"telescope__max_baseline": 10}, "shortest has 14.6 m"),
        ({"telescope__max_baseline": 30, "analysis__triads": "0-2-53"}, "not simulated"),
        ({"telescope__antennas": [[n, n, n % 7, 0] for n in range(513)]}, "at most 512"),
        ({"analysis__gain_time": 60}, "each simulated LST has a signal of its own"),
        ({"analysis__clean": True}, "an option for real data"),
        ({"analysis": {"fit_foregrounds": True, "correct_bias": True}}, "does not go with"),
        ({"name": "_shared"}, "simulations that runs share"),
    ],
)
def test_bad_settings_are_refused_before_any_work(changes, message):
    with pytest.raises(InputError, match=message):
        project(**changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("box", "message"),
    [
        ({"parameters": {"L_x": 40}}, "no input L_x. The nearest is L_X"),
        ({"parameters": {"NU_X_THRESH": 50}}, "21cmFAST refuses .* above 100 eV"),
        ({"parameters": {"INHOMO_RECO": "off"}}, "true or false"),
        ({"parameters": {"F_ESC10": -1.2}}, "no effect with a constant ionising efficiency"),
        ({"parameters": {"L_X": 40, "USE_TS_FLUCT": "false"}}, "no effect without USE_TS_FLUCT"),
        ({"parameters": {"HII_EFF_FACTOR": 40}, "zeta": 30}, "both zeta and HII_EFF_FACTOR"),
        ({"parameters": {"HII_DIM": 200}, "cells": 150}, "both cells and HII_DIM"),
        ({"template": "simple", "zeta": 30}, "belong to the paper's sources"),
        ({"template": "absent"}, "Template absent not found"),
    ],
)
def test_21cmfasts_inputs_are_checked_before_any_work(box, message):
    with pytest.raises(InputError, match=message):
        project(signal__21cmfast=box)


@pytest.mark.slow
def test_21cmfasts_inputs_reach_it_under_their_own_names():
    given = {"HII_DIM": "140", "DIM": 420, "R_BUBBLE_MAX": "1e1", "INHOMO_RECO": "false"}
    config = project(signal__21cmfast__parameters=given).config
    inputs = reionisation_of(config.signal.reionisation, band_of(config.band)).inputs(1, 0)
    assert (inputs.simulation_options.HII_DIM, inputs.simulation_options.DIM) == (140, 420)
    assert (inputs.astro_params.R_BUBBLE_MAX, inputs.astro_options.INHOMO_RECO) == (10, False)


def test_the_spin_temperature_is_taken_to_be_saturated_only_where_it_is():
    def needed(redshift, t_vir=1e4, **parameters):
        model = Astrophysics(zeta=20, t_vir=t_vir, parameters=parameters)
        return is_needed_by_settings(model, redshift)

    assert (needed(7.9), needed(17), needed(7.9, L_X=39)) == (False, True, True)
    # Only 21cmFAST can tell these.
    assert needed(12) is needed(7.9, t_vir=1e5) is needed(7.9, SOURCE_MODEL="E-INTEGRAL") is None
    with pytest.raises(InputError, match=r"z = 17\.0 the spin temperature is not saturated"):
        needed(17, USE_TS_FLUCT=False)


def test_what_follows_from_a_swept_setting_follows_it_anew():
    swept = project(sweep={"band.redshift": [8, 9], "telescope.site": ["hera", "mwa"]})
    last = swept.sweep[-1].config
    assert band_of(last.band).centre == pytest.approx(142.0405751768e6)
    assert (last.band.start, last.telescope.latitude) == pytest.approx((134.57e6, -26.70), rel=2e-4)


def test_an_empty_sweep_turns_off_the_sweeps_before_it():
    layers = [{"sweep": {"seed": [1, 2]}}, *config_layers(["--config", "sweep={}", "name=a"])]
    assert with_emptied({"sweep": {"seed": [1, 2]}}, layers) == {"sweep": {}}
    layers.append({"sweep": {"signal.amplitude": [1]}})
    assert with_emptied(merged(layers[0], layers[-1]), layers) == layers[-1]


def test_the_plan_of_512_antennas_gives_their_cost():
    rows = [[n, 14 * (n % 32), 15 * (n // 32), 0] for n in range(512)]
    text = plan.describe(project(telescope={"antennas": rows, "max_baseline": 21}), cores=2)
    # 31 × 16 run east, 32 × 15 north, and twice 31 × 15 along the diagonals.
    assert "512 antennas, 1906 baselines" in text
    with pytest.raises(InputError, match="the estimator takes at most"):
        plan.require_fits(project(observation__n_lsts=10**6), math.inf, math.inf)


def test_only_the_papers_setup_is_scored_and_only_its_beam_is_called_fagnonis():
    def said(**changes):
        config = project(**changes).config
        notes = differences_from_paper(config, ROOT / "workflow/presets/paper.yaml", [])["always"]
        return is_the_papers_setup(config), "Fagnoni" in str(notes), "seventh" in str(notes)

    assert said(observation__n_lsts=24) == (True, True, True)
    assert said(telescope__beam="airy:14") == (False, False, True)
    assert said(telescope__select=[0, 1, 2]) == (False, True, False)
    others = {"band__redshift": 8.5, "telescope__site": "mwa", "analysis__estimator": "unwrapped"}
    for key, value in others.items():
        assert not said(**{key: value})[0]


def test_the_pixels_follow_the_longest_baseline():
    wide = [[0, 0, 0, 0], [1, 14, 0, 0], [2, 300, 0, 0]]
    assert pixels_of(project().config) == 128
    assert pixels_of(project(telescope__antennas=wide).config) == 256


@pytest.mark.parametrize(
    ("box", "seconds", "gigabytes"),
    [
        ({"tiling": "mosaic", "cells": 128, "oversampling": 1}, 4.9, 0.81),
        ({"tiling": "mosaic", "cells": 128, "oversampling": 3}, 28.5, 1.90),
        ({"tiling": "mirror", "cells": 96, "oversampling": 3}, 25.3, 0.96),
        ({"tiling": "mirror", "cells": 256, "oversampling": 1, "slab": True}, 101, 1.12),
    ],
)
def test_the_plan_fits_the_boxes_that_the_benchmark_measured(box, seconds, gigabytes):
    box = box | {"box_size": 1.5625 * box["cells"], "n_boxes": 1}
    cost = Costs(Config.parse({"signal": {"21cmfast": box}})).box()
    # The benchmark leaves out the few seconds that a job takes to start.
    assert 0.75 * seconds < cost.seconds < 1.25 * seconds + 3
    assert 1e9 * gigabytes < cost.memory < 1.25e9 * gigabytes


def test_the_plan_fits_the_measured_run_of_the_paper():
    stages = plan.stages(Project(read_settings(ROOT / "workflow/presets/paper.yaml")))
    jobs = [job for each in stages.values() for job in each]
    assert sum(job.seconds for job in jobs) == pytest.approx(15_500, rel=0.25)
    assert max(job.memory for job in jobs) == pytest.approx(13.73e9, rel=0.25)
    assert sum(job.disk for job in jobs) == pytest.approx(233.5e6, rel=0.25)


def test_the_plan_says_that_it_has_not_read_a_catalogue_file(tmp_path):
    (tmp_path / "sky.csv").touch()
    own = project(foregrounds__catalogue=str(tmp_path / "sky.csv"))
    assert "as many sources as GLEAM" in plan.describe(own, cores=2)
    assert "GLEAM" not in plan.describe(project(), cores=2)


def test_the_closures_study_is_refused_for_the_earlier_estimator():
    with pytest.raises(InputError, match="closures study needs closure amplitudes"):
        project(extensions__closures__enabled=True, analysis__estimator="earlier")


def test_a_job_too_big_for_the_machine_is_refused():
    plan.require_fits(project(), memory=4e9, free_disk=1e9)
    with pytest.raises(InputError, match=r"box job needs about \d+.\d GB.* has 12.0 GB"):
        plan.require_fits(Project(read_settings(ROOT / "workflow/presets/paper.yaml")), 12e9, 1e12)
    with pytest.raises(InputError, match="MB of disk"):
        plan.require_fits(project(), memory=4e9, free_disk=1e6)


@pytest.mark.slow
def test_the_plan_has_room_for_the_initial_conditions_of_21cmfast():
    import py21cmfast

    config = Config.parse(read_settings(ROOT / "workflow/presets/paper_cubes.yaml"))
    box = config.signal.reionisation
    fine = box.cells * box.oversampling
    inputs = py21cmfast.InputParameters.from_template(
        "const-zeta", random_seed=1, HII_DIM=box.cells, DIM=fine, BOX_LEN=box.box_size
    )
    # These are not allocated until they are computed. The C code adds three for its FFTs.
    shapes = [array.shape for array in py21cmfast.InitialConditions.new(inputs).arrays.values()]
    needed = 4 * sum(math.prod(shape) for shape in shapes + [(fine,) * 3] * 3)
    assert needed < Costs(config).box().memory < 1.1 * needed


def test_the_paper_fits_in_24_gb_and_its_literal_cubes_are_refused_where_they_overflow(monkeypatch):
    monkeypatch.setattr("triadspec.config.checks.installed_version", lambda: "4.1.1")
    presets = ROOT / "workflow/presets"
    plan.require_fits(Project(read_settings(presets / "paper.yaml")), 22e9, math.inf)
    with pytest.raises(InputError, match=r"overflows.*3072³"):
        Project(read_settings(presets / "paper_cubes.yaml"))


def test_a_sweep_is_a_grid_that_shares_its_simulations():
    swept = project(
        sweep={"analysis": {"min_veff": [1, "2e0"]}, "signal.grf.alpha": [2, 3]},
        signal__models="grf",
    )
    assert [tuple(point.values.values()) for point in swept.sweep] == [
        (1, 2),
        (1, 3),
        (2, 2),
        (2, 3),
    ]
    jobs = {stage: len(each) for stage, each in plan.stages(swept).items()}
    assert (jobs["foreground_chunk"], jobs["grf_chunk"], jobs["grf_signal"]) == (2, 4, 2)
