"""The scorecard's outcomes, and the cheap realisations that give its scatter."""

from dataclasses import replace

import numpy as np
import pytest
import support
from pydantic import ValidationError
from support import ARRAY, foregrounds, hera_beam

from triadspec.simulate.signal import CubeObserver
from triadspec.validate.comparison import Comparison
from triadspec.validate.metrics import Realisations, SignalMetrics, SkyMetrics
from triadspec.validate.realisations import FirstOrder, realise, signal_spectrum
from triadspec.validate.scorecard import PAPER_TRIADS, Model1, scorecard
from triadspec.validate.scoring import Scored
from triadspec.validate.truth import Truth

# The paper's own figures, in the order of the scorecard's rows.
PAPER = {
    "omega_pp": 0.016,
    **{f"flagged {n}": x for n, x in zip(PAPER_TRIADS, (0.066, 0.07, 0.3), strict=True)},
    **{f"wedge {n}": x for n, x in zip(PAPER_TRIADS, (0.35, 0.35, 0.7), strict=True)},
    "overlap": 0.04,
    "chromatic": 1e-3,
    **{f"rms {n}": x for n, x in zip(PAPER_TRIADS, (0.033, 0.042, 0.053), strict=True)},
    "rms": 0.018,
    "sigma_c": 0.014,
    "share": 0.6,
    "vis": 1.0,
    "first_order": 1e-4,
}
WITH_ERRORS = [name for name in PAPER if name.startswith(("flagged", "chromatic", "vis"))]
REALISED = [name for name in PAPER if name.startswith(("rms", "sigma_c", "share"))]


def outcomes(factors=None, *, error=0.02, spread=0.1, drawn_about=None):
    """Each row's outcome for a run that has the paper's figures, times some factors."""
    ours = {name: value * (factors or {}).get(name, 1) for name, value in PAPER.items()}
    rng = np.random.default_rng(0)

    def draws(name):
        centre = PAPER[name] * (drawn_about or {}).get(name, 1)
        return list(centre * rng.lognormal(0, spread, 200))

    sky = SkyMetrics(
        sky="a test's sky",
        beam="a test's beam",
        redshift=7.9,
        omega_pp=ours["omega_pp"],
        chromatic_difference=ours["chromatic"],
        chromatic_difference_err=error * ours["chromatic"],
        triads={
            name: {
                "flagged_fraction": ours[f"flagged {name}"],
                "flagged_fraction_err": error * ours[f"flagged {name}"],
                "wedge_k": ours[f"wedge {name}"],
                "beam_overlap": ours["overlap"],
                "expected_bias": 0,
                "expected_bias_err": 0,
            }
            for name in PAPER_TRIADS
        },
    )
    signal = SignalMetrics(
        residual_rms=ours["rms"],
        vis_over_truth=ours["vis"],
        vis_over_truth_err=error * ours["vis"],
        sigma_c=ours["sigma_c"],
        c_term_share=ours["share"],
        first_order_error=ours["first_order"],
        triads={name: {"residual_rms": ours[f"rms {name}"]} for name in PAPER_TRIADS},
    )
    realisations = Realisations(
        residual_rms=draws("rms"),
        sigma_c=draws("sigma_c"),
        triad_rms={name: draws(f"rms {name}") for name in PAPER_TRIADS},
    )
    rows = scorecard(sky, Model1(signal, realisations, 300))
    return dict(zip(PAPER, (row.outcome for row in rows), strict=True))


def having(outcome, found):
    return [name for name in found if found[name] is outcome]


def test_the_papers_own_figures_agree():
    assert set(outcomes(spread=0.05).values()) == {Scored.AGREES}


@pytest.mark.parametrize("name", PAPER)
@pytest.mark.parametrize("factor", [0, 0.4, 2])
def test_a_wrong_value_turns_its_row_and_no_other(name, factor):
    # The paper gives only a bound on the first-order error.
    expected = [] if name == "first_order" and factor < 1 else [name]
    assert having(Scored.DIFFERS, outcomes({name: factor}, spread=0.05)) == expected


@pytest.mark.parametrize("name", [name for name in REALISED if name.startswith("rms 0")])
def test_a_run_that_is_true_to_itself_can_differ_from_the_paper(name):
    assert having(Scored.DIFFERS, outcomes({name: 1.5}, drawn_about={name: 1.5})) == [name]


def test_noisy_values_are_too_noisy_and_never_agree():
    assert having(Scored.TOO_NOISY, outcomes(error=0.3, spread=0.05)) == WITH_ERRORS
    assert having(Scored.TOO_NOISY, outcomes(error=np.nan, spread=0.05)) == WITH_ERRORS
    assert having(Scored.TOO_NOISY, outcomes(spread=0.4)) == REALISED
    # An error that grows with the value buys no agreement.
    for factor in (0.5, 3, 6):
        found = outcomes(dict.fromkeys(WITH_ERRORS, factor), error=0.4)
        assert Scored.AGREES not in [found[name] for name in WITH_ERRORS]


def test_a_missing_key_is_an_error():
    with pytest.raises(ValidationError, match="sigma_c"):
        Realisations.model_validate({"residual_rms": [1], "sigma": [1], "triad_rms": {}})


def comparison(total, model, **options):
    setup = support.setup(**options)
    return Comparison(total=total, model=model, setup=setup, truth=Truth(None))


@pytest.mark.parametrize("average", [False, True])
def test_first_order_gives_the_statistics_of_the_whole_estimator(rng, average):
    model = foregrounds(40)
    total = support.with_white_signal(model, rng, 0.01)
    full = comparison(total, model, average_delays=average)
    signal, setup = replace(model, data=total.data - model.data), full.setup
    labels = np.concatenate(setup.leg_classes)
    legs = signal.baselines([leg for triad in setup.triads for leg in triad.legs])
    legs = np.where(labels[:, None] > 0, legs, legs.conj())
    of_classes = legs[:, np.unique(np.abs(labels), return_index=True)[1]]

    cheap = FirstOrder(full.spectra, model).residuals(of_classes.astype(np.complex64))
    ratio = full.closure.over(full.vis).value
    assert cheap.residual_rms == pytest.approx(np.sqrt(np.mean((ratio - 1) ** 2)), rel=0.02)
    assert cheap.sigma_c == pytest.approx(np.std(full.c_terms_table["all"]), rel=1e-3)


def test_cheap_signals_scatter_as_cubes_do(rng):
    model, observe = foregrounds(40), CubeObserver(ARRAY, ARRAY.pairs, hera_beam())
    field = support.MODEL_1
    signals = np.array([observe(field.cube(field.transverse_modes(1, n, 96))) for n in range(80)])
    squares = []
    for chosen in (signals[:40], signals[40:]):
        full = comparison(replace(model, data=model.data + chosen), model)
        spectra, samples = full.spectra, full.spectra.samples
        ratio = spectra.per_triad(samples.p_closure).over(spectra.per_triad(samples.p_vis))
        squares.append((ratio.value[~full.setup.in_wedge] - 1) ** 2)
    cheap = realise(full.spectra, model, signal_spectrum(signals), 40, seed=1)
    bins = (~full.setup.in_wedge).sum(axis=1)
    expected = np.average(np.square(list(cheap.triad_rms.values())).mean(axis=1), weights=bins)
    # Some 600 bins fix the RMS to about 4%.
    assert np.sqrt(np.mean(squares)) == pytest.approx(np.sqrt(expected), rel=0.12)
