"""The examples in the docstrings and the manual run, and its links lead somewhere."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import pytest
from support import ROOT, hera_pspec_file

from triadspec.cli import main

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
WITH_EXAMPLES = [
    path for path in ROOT.glob("src/**/*.py") if ">>>" in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("path", sorted(WITH_EXAMPLES), ids=lambda path: path.stem)
def test_docstring_examples(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT / "src").with_suffix("").parts))
    result = doctest.testmod(module)
    assert result.attempted > 0
    assert result.failed == 0


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def beside_the_hera_files(tmp_path, monkeypatch):
    for half in ("even", "odd"):
        name = f"zen.{half}.xx.LST.1.28828.uvOCRSA"
        (tmp_path / name).symlink_to(hera_pspec_file(name))
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("beside_the_hera_files")
@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md", "docs/own-data.md"])
def test_python_examples(name):
    namespace = {}
    exec("\n".join(blocks(ROOT / name, "python")), namespace)
    assert namespace["result"].averaged["delta_sq_upper"].min().value > 0


@pytest.mark.usefixtures("beside_the_hera_files")
def test_the_tutorials_commands_print_what_it_says(capsys):
    page = ROOT / "docs/tutorial.md"
    commands = [block for block in blocks(page, "sh") if block.startswith("triadspec estimate")]
    for command, shown in zip(commands, blocks(page, "text"), strict=True):
        arguments = shlex.split(command.replace("\\\n", " "))[1:]
        assert main(arguments) == 0
        assert capsys.readouterr().out == shown
        assert Path(arguments[arguments.index("--out") + 1], "spectrum.png").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_functions_exist(page):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for module, name in re.findall(r"`(\w+/\w+)\.py:(\w+)", text):
        assert hasattr(importlib.import_module(f"triadspec.{module.replace('/', '.')}"), name), name
