"""Settings that YAML or Snakemake would read as other than they were typed."""

import subprocess

import pytest

from triadspec import InputError
from triadspec.estimate.options import Method
from triadspec.settings.files import read_settings
from triadspec.workflows.arguments import require_each_once


def read(directory, text):
    (directory / "config.yaml").write_text(text)
    return read_settings(directory / "config.yaml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cleaning:\n  exclude_antennas: [7, 011]", "line 2, YAML reads 011 as 9.* Write 11"),
        ("dec: -030", "as -24.* Write -30"),
        ("fields: {A: [5:30, 7]}", "5:30 as 330, in base 60"),
        ("lst_bin: 2:51.2", "as 171.2, in base 60"),
        ("fields: {010: [1, 2]}", "'010' in quotes"),
        ("a:\n  b: 1\nc: 2\na:\n  d: 3", "line 4 repeats 'a' of line 1"),
        ("bands: {8.1: [150, 160], 8.10: [160, 170]}", "repeats '8.10'"),
        ('{\n\t"seed": 1,\n\t"seed": 2\n}', "repeats 'seed'"),
        ("nights: [2020-09-31]", "not valid YAML: day is out of range"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_what_is_read_as_typed_passes(tmp_path):
    text = "cleaning: &c {exclude_antennas: [00, 07, 08, '011', 019]}\nlst_bin: 0171.2"
    method = Method.parse(read(tmp_path, text))
    assert (method.cleaning.exclude_antennas, method.lst_bin) == ((0, 7, 8, 11, 19), 171.2)
    assert read(tmp_path, "a: &a {x: 1}\nb: {<<: *a, x: 2}")["b"] == {"x": 2}


@pytest.mark.parametrize("text", ["gain_time: yes", "analysis: {min_veff: on}"])
def test_a_switch_is_not_taken_for_the_number_one(tmp_path, text):
    with pytest.raises(InputError, match="needs a number"):
        Method.parse(read(tmp_path, text))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--config", "aa=1", "-C", "bb=2"], "--config is given twice"),
        (["--configfile=a", "--configfiles", "b"], "--configfile is given twice"),
        (["--config", "seed=1", "seed=2", "-c1"], "sets seed twice"),
        (["all", "-C", "aa={b: 1}", "aa={b: 2}"], r"sets aa\.b twice"),
        (["--config", "aa={b: 1, b: 2}"], "repeats 'b'"),
    ],
)
def test_what_snakemakes_command_line_would_drop_is_refused(words, message):
    with pytest.raises(InputError, match=message):
        require_each_once(words)
    sound = ["aa={b: 011}", "aa={c: 2}", "dd=*.uvh5"]
    require_each_once(["--config", *sound, "--configfile", "a", "b", "--set-threads", "dd=1"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("seed: 1\nseed: 2", [], "config.yaml: line 2 repeats 'seed'"),
        ("seed: 1", ["--configfile", "own.yaml"], "own.yaml: on line 1, YAML reads 011 as 9"),
        ("seed: 1", ["--config", "seed=2", "seed=3"], "sets seed twice"),
    ],
)
def test_snakemake_refuses_them_too(tmp_path, warm_python, text, arguments, message):
    (tmp_path / "config.yaml").write_text(text)
    (tmp_path / "own.yaml").write_text("seed: 011")
    (tmp_path / "Snakefile").write_text(
        "from triadspec.settings import Settings\n"
        "from triadspec.workflows import hooks\n"
        "configfile: 'config.yaml'\n"
        "hooks.connect(workflow.configfiles, Settings())\n"
    )
    command = [warm_python, "-m", "snakemake", "--cores", "1", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    assert message in done.stderr
