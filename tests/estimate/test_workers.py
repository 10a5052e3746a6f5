"""No result depends on the number of workers or of shares, and each integration is read little."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import ducc0
import golden
import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info

from triadspec import AntennaArray, InputError, Options, Reading, Visibilities, estimate_power
from triadspec.errors import marked
from triadspec.estimate.clean import search
from triadspec.estimate.clean.cuts import Cuts
from triadspec.estimate.clean.find import find_cuts
from triadspec.estimate.conclusion import conclude
from triadspec.estimate.measure import jobs, sizes
from triadspec.estimate.options import Method
from triadspec.estimate.select.design import design_estimate
from triadspec.estimate.stages import Share, measure_share, merge_shares
from triadspec.estimate.workers import Workers
from triadspec.inputs.files import open_files
from triadspec.inputs.prepare import prepare_inputs

linux = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")


@pytest.fixture
def small_jobs(monkeypatch):
    """Each bin of LST is a job."""
    monkeypatch.setattr(sizes, "CHUNK_BYTES", 1)
    monkeypatch.setattr(search, "JOB_VALUES", 1)


def drawn(seed):
    """Keywords of `estimate_power`. Each choice is dealt its values in a shuffled order."""
    order = np.random.default_rng(0)

    def pick(*values):
        return values[order.permutation(12)[seed] % len(values)]

    scale = pick("data", "model", "sefd")
    every = pick(False, False, True)
    options = {
        "average_delays": pick(False, True),
        "weighting": pick("uniform", "inverse_variance"),
        "max_leakage": pick(0, 0.1),
    }
    without_all = {
        "estimator": pick("phasor", "unwrapped"),
        "chromatic": pick(False, True),
        "correct_bias": pick(False, True) and scale != "sefd",
    }
    faults = {"raw": scale != "data", "faults": True, "hann": pick(False, False, False, True)}
    settings = {
        "data": golden.observed(4, n_times=18, **faults),
        "recipe": pick("paper", "auto"),
        "beam": "hera",
        "shapes": ["all"] if every else ["equilateral:14.6"],
        "max_baseline": 15 if every else None,
        "redundant": pick(True, False) or every,
        "closure": pick("phases", "amplitudes", "both"),
        "lst_bin": 40,
        "gain_time": pick(0, 0, 20),
        "halves": pick("nights", "integrations"),
        "average": pick("mean", "median"),
        "taper": pick("paper", "blackman_harris"),
        "clean": pick(True, True, False),
        "null_tests": pick(True, False),
        "injection": pick(True, False),
        "options": Options(**options, **({} if every else without_all)),
    }
    if pick(False, True) and settings["redundant"] and not every:
        settings["disjoint_triads"] = True
    if pick(False, False, True):
        settings["cross"] = golden.observed(4, n_times=18, seed=1, **faults)
    if scale == "model":
        settings["model"] = golden.model(18)
    if scale == "sefd":
        settings["sefd"] = 8000
    return settings


def assert_same(found, expected, powers=1e-10, others=1e-7):
    for name, column in expected.averaged.columns.items():
        tolerance = powers if name in ("p_closure", "p_vis", "k") else others
        np.testing.assert_allclose(found.averaged[name], column, rtol=tolerance, err_msg=name)
    np.testing.assert_allclose(
        found.window_matrix["closure"], expected.window_matrix["closure"], atol=powers
    )
    if expected.null_tests is not None:
        np.testing.assert_allclose(
            found.null_tests["chi_squared"], expected.null_tests["chi_squared"], rtol=10 * others
        )
    assert found.dropped.pformat() == expected.dropped.pformat()
    assert found.notes == expected.notes


def design_of(settings):
    settings = dict(settings)
    inputs = {name: settings.pop(name, None) for name in ("data", "model", "cross")}
    method = Method.parse({"analysis": settings.pop("options", None), **settings})
    return design_estimate(
        prepare_inputs(open_files(**inputs, reading=Reading()), method, Reading())
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_workers_and_shares_change_no_result(seed, small_jobs, tmp_path):
    settings = drawn(seed)
    alone = estimate_power(**settings, workers=1)
    assert np.isfinite(alone.averaged["delta_sq_upper"]).any()
    assert_same(estimate_power(**settings, workers=(2, 5)[seed % 2]), alone)

    design = design_of(settings)
    find_cuts(design).write(tmp_path / "cuts.npz")
    cuts = Cuts.read(tmp_path / "cuts.npz")
    # With 7, some shares have no job.
    count = (3, 3, 7)[seed % 3]
    for index in range(count):
        measure_share(design, cuts, index, count).write(tmp_path / f"{index}.share")
    shares = [Share.read(tmp_path / f"{index}.share") for index in reversed(range(count))]
    assert_same(conclude(merge_shares(design, cuts, shares)), alone)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["sefd_cleaned", "amplitudes", "auto_model", "median_disjoint"])
def test_the_size_of_jobs_changes_only_the_round_off(case, request, monkeypatch):
    settings = golden.CASES[case]() | {"lst_bin": 40}
    whole = estimate_power(**settings)
    request.getfixturevalue("small_jobs")
    monkeypatch.setattr(jobs, "_PIECE_VALUES", 1)
    # The draws behind the cosmic variance are in single precision, which moves it by 3e-7 on some
    # processors. With so few modes, a limit moves ten times as far.
    assert_same(estimate_power(**settings), whole, powers=1e-9, others=1e-5)


def test_a_missing_share_is_refused(small_jobs):
    design = design_of(golden.CASES["hann"]())
    cuts = find_cuts(design)
    with pytest.raises(InputError, match="not all of one measurement"):
        merge_shares(design, cuts, [measure_share(design, cuts, 0, 2)])


def test_cuts_that_were_found_without_the_injection_serve_it_too():
    settings = golden.CASES["sefd_cleaned"]()
    cuts = find_cuts(design_of(settings | {"injection": False}))
    design = design_of(settings)
    measured = merge_shares(design, cuts, [measure_share(design, cuts, 0, 1)])
    assert_same(conclude(measured), estimate_power(**settings))


def test_the_cleaning_and_the_measurement_read_each_integration_three_times(monkeypatch):
    settings = golden.CASES["sefd_cleaned"]() | {"data": golden.observed(2, raw=True, n_times=96)}
    design = design_of(settings)
    reads = Counter()
    read = Visibilities.read

    def counted(self, times, pairs):
        if any(i != j for i, j in pairs):
            reads.update(times.tolist())
        return read(self, times, pairs)

    monkeypatch.setattr(Visibilities, "read", counted)
    cuts = find_cuts(design)
    conclude(merge_shares(design, cuts, [measure_share(design, cuts, 0, 1)]))
    # A few bins are also looked at for the strength of the injected signal.
    assert np.median(list(reads.values())) == 3
    assert np.mean(list(reads.values())) < 3.2


def test_renumbering_the_antennas_moves_no_closure_phase():
    data = golden.observed(2)
    new = dict(enumerate(np.random.default_rng(1).permutation(9).tolist()))
    renumbered = replace(
        data,
        array=AntennaArray({new[n]: place for n, place in data.array.positions.items()}),
        pairs=[(new[i], new[j]) for i, j in data.pairs],
    )
    settings = {"recipe": "paper", "omega_pp": 0.02, "lst_bin": 40}
    settings |= {"shapes": ["equilateral:14.6"], "redundant": True}
    first, second = (estimate_power(each, **settings).averaged for each in (data, renumbered))
    np.testing.assert_allclose(first["p_closure"], second["p_closure"], rtol=1e-9)


def _where(_):
    return os.getpid(), max(library["num_threads"] for library in threadpool_info())


def _stays_here(queue):
    queue.put({pid for pid, _ in Workers(2).run(_where, range(4))} == {os.getpid()})


@linux
def test_only_several_jobs_in_a_main_thread_start_processes():
    assert list(Workers(2).run(_where, [0])) == [(os.getpid(), 1)]
    pids, threads = zip(*Workers(2).run(_where, range(4)), strict=True)
    assert os.getpid() not in pids
    assert set(threads) == {1}

    context = multiprocessing.get_context("fork")
    queue = context.SimpleQueue()
    daemon = context.Process(target=_stays_here, args=(queue,), daemon=True)
    daemon.start()
    daemon.join()
    with ThreadPoolExecutor(1) as thread:
        thread.submit(_stays_here, queue).result()
    assert daemon.exitcode == 0
    assert [queue.get(), queue.get()] == [True, True]


@linux
def test_a_refusal_and_a_death_in_a_worker_reach_the_caller():
    def refuse(_):
        raise InputError("Give [[lst_bin]].")

    with pytest.raises(InputError) as caught:
        list(Workers(2).run(refuse, range(4)))
    assert marked(caught.value) == "Give [[lst_bin]]."
    with pytest.raises(InputError, match="want of memory"):
        list(Workers(2).run(lambda _: os.kill(os.getpid(), signal.SIGKILL), range(4)))
    assert not multiprocessing.active_children()


@linux
def test_workers_end_with_a_parent_that_is_killed():
    script = (
        "import os, time; from triadspec.estimate.workers import Workers\n"
        "list(Workers(2).run(lambda _: (os.write(1, b'\\n'), time.sleep(60)), range(2)))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        assert parent.stdout.read(2) == b"\n\n"
        assert len(psutil.Process(parent.pid).children()) == 2
        parent.kill()
        start = time.monotonic()
        # The pipe closes once no worker holds it.
        parent.stdout.read()
    assert time.monotonic() - start < 20


@pytest.mark.parametrize("count", [0, -1, 1.5, "two"])
def test_a_bad_number_of_workers_is_refused(count):
    with pytest.raises(InputError, match="whole number from 1 up"):
        estimate_power(golden.observed(), omega_pp=0.02, workers=count)


def test_workers_are_forked_without_the_threads_of_ducc():
    before = ducc0.misc.thread_pool_size()
    sizes = Workers(2).run(lambda _: ducc0.misc.thread_pool_size(), range(4))
    assert list(sizes) == [1] * 4
    assert ducc0.misc.thread_pool_size() == before
