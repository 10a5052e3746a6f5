"""The examples in the docstrings and the manual run, and its links lead somewhere."""

import doctest
import importlib
import inspect
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from observing import shipped
from support import ROOT, blocks, hera_pspec_file

import triadspec
from triadspec.cli import main

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
WITH_EXAMPLES = [
    path for path in ROOT.glob("src/**/*.py") if ">>>" in path.read_text(encoding="utf-8")
]


@pytest.fixture(scope="module")
def first_estimate():
    """Like the tutorial's first estimate, but of the smallest triads, which is quicker."""
    even, odd = (hera_pspec_file(f"zen.{half}.xx.LST.1.28828.uvOCRSA") for half in ("even", "odd"))
    return triadspec.estimate_power(even, cross=odd, shapes=["equilateral:14.6"])


@pytest.mark.usefixtures("beside_the_hera_files")
@pytest.mark.parametrize("path", sorted(WITH_EXAMPLES), ids=lambda path: path.stem)
def test_docstring_examples(path, first_estimate):
    first_estimate.write("first")
    module = importlib.import_module(".".join(path.relative_to(ROOT / "src").with_suffix("").parts))
    result = doctest.testmod(module)
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("name", triadspec.__all__)
def test_every_public_name_has_an_example_and_its_place_in_the_reference(name):
    export = getattr(triadspec, name)
    text = inspect.getdoc(export)
    assert re.search(rf"^Examples\n-+\n.*triadspec\.{name}\b", text, re.M | re.S)
    assert re.search(rf":: triadspec\.{name}\b", (ROOT / "docs/api.md").read_text(encoding="utf-8"))
    if inspect.isfunction(export):
        headings = re.findall(r"^\w+(?:, \w+)*$", text, re.M)
        assert set(inspect.signature(export).parameters) <= set(", ".join(headings).split(", "))


def test_the_changelog_and_the_citation_name_this_version():
    version = triadspec.__version__
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_every_row_of_the_methods_table_has_its_place_in_the_paper():
    page = (ROOT / "docs/method.md").read_text(encoding="utf-8")
    rows = re.search(r"^\| quantity \| paper .*?\n\n", page, re.M | re.S)[0].splitlines()[2:-1]
    assert len(rows) > 10
    for row in rows:
        assert re.match(r"\W*eqs?\. \d+", row.split(" | ")[1]), row


def test_the_diagrams_are_those_of_the_rules(warm_python):
    command = [warm_python, "-m", "scripts.draw_workflows", "--check"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.fixture
def beside_the_hera_files(tmp_path, monkeypatch):
    for half in ("even", "odd"):
        name = f"zen.{half}.xx.LST.1.28828.uvOCRSA"
        (tmp_path / name).symlink_to(hera_pspec_file(name))
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("beside_the_hera_files")
def test_python_examples():
    namespace = {}
    exec("\n".join(blocks(ROOT / "docs/own-data.md", "python")), namespace)
    assert namespace["result"].averaged["delta_sq_upper"].min().value > 0


@pytest.mark.usefixtures("beside_the_hera_files")
def test_the_tutorials_commands_print_what_it_says(capsys):
    """Each line that it shows is part of what the commands before it have printed."""
    for path in Path(shipped("hera_cal", "")).glob("zen.245804[345].4*.XRAA.uvh5"):
        Path(path.name).symlink_to(path)
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    printed, namespace = "", {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S):
        if language == "python":
            exec(block, namespace)
        elif language == "text":
            assert [line for line in block.splitlines() if line not in printed] == []
        elif block.startswith("triadspec"):
            for command in block.replace("\\\n", " ").splitlines():
                words = [sorted(map(str, Path().glob(w))) or [w] for w in shlex.split(command)[1:]]
                assert main([word for each in words for word in each]) == 0
            printed = capsys.readouterr().out
    for name in re.findall(r"`(first/\w+\.\w+)`", page):
        assert Path(name).exists()
    assert len(namespace["phases"]) == 10


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_functions_exist(page):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for module, name in re.findall(r"`(\w+(?:/\w+)*)\.py:(\w+)", text):
        assert hasattr(importlib.import_module(f"triadspec.{module.replace('/', '.')}"), name), name
