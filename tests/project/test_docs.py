"""The manual's examples and the notebooks run as written."""

import re
import shlex
import shutil

import pytest
from helpers import ROOT, invoke, run_python

from calendar_env import scenarios
from calendar_zoo import policy_names
from calendar_zoo.benchmarks.suites import SUITES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "examples").glob("*.ipynb"))
NEEDS = {"rl.md": "stable_baselines3", "fitting.md": "sklearn"}


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"^```(python|toml|sh)\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_a_page_s_examples_run(page, tmp_path, monkeypatch):
    """A block that opens with a file's name is saved. The Python ones make one program."""
    pytest.importorskip(NEEDS.get(page.name, "calendar_env"))
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    program = []
    for language, code in examples(page):
        if named := re.match(r"# (\w+\.\w+)\n", code):
            (tmp_path / named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            program.append(code)
        for command in re.findall(r"^calendar-env (.*)", code, re.MULTILINE):
            result = invoke(*shlex.split(command))
            assert result.exit_code == 0, result.stderr
            assert not re.search("failed|skipped", result.output), result.output
    assert program
    run_python("\n".join(program))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    for path, heading in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", text_of(page)):
        assert (page.parent / path).exists(), path
        if heading:
            assert f"# {heading.replace('-', ' ')}\n" in text_of(page.parent / path).lower()
    assert "-->\n<!-- end" not in text_of(page)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("policies.md", policy_names()),
        ("benchmarking.md", SUITES),
        ("instances.md", {*scenarios.scenario_names()} - {*scenarios.paper_names(), "synthetic"}),
    ],
    ids=["policies", "suites", "scenarios"],
)
def test_every_name_is_in_the_manual(page, names):
    assert [name for name in names if f"`{name}`" not in text_of(ROOT / "docs" / page)] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_its_claims_hold(path, tmp_path):
    """Each notebook asserts what its text says."""
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
