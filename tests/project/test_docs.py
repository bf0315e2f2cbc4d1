"""The manual's examples and the notebooks run as written."""

import importlib
import re
import shlex
import subprocess
import sys

import pytest
from helpers import ROOT, invoke, run_python

from calendar_env import load_members, scenarios
from calendar_zoo import policy_names
from calendar_zoo.benchmarks.suites import SUITES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "examples").glob("*.ipynb"))
NEEDS = dict.fromkeys(["README.md", "rl.md", "train.md"], "stable_baselines3")
NEEDS |= dict.fromkeys(["fitting.md", "plan.md"], "sklearn")


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)
    blocks = [block for block in blocks if block[0] not in ("math", "console", "bibtex")]
    in_tables = re.findall(r"\| `(calendar-env .*)` \|", text_of(page))
    return [("sh", each.replace(" && ", "\n")) for each in in_tables] + blocks


def wording(text):
    """Without the figures and the layout."""
    return {word for word in text.split() if not re.search(r"[\d─±]", word)}


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
@pytest.mark.slow
def test_a_page_s_examples_run(page, tmp_path, monkeypatch):
    """A block that opens with a file's name is saved. The Python ones make one program.

    The folder starts empty. In a tutorial, a text block is what the last command printed.
    """
    pytest.importorskip(NEEDS.get(page.name, "calendar_env"))
    monkeypatch.chdir(tmp_path)
    program, result = [], None
    for language, code in examples(page):
        if language == "text":
            if page.name == "train.md":  # whose figures depend on the processor
                assert len(wording(code) ^ wording(result.stdout)) <= 4
            elif page.parent.name == "tutorials":
                assert code.split() == result.stdout.split()
            continue
        if named := re.match(r"# (\w+\.\w+)\n", code):
            (tmp_path / named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            program.append(code)
        for command in re.findall(r"^calendar-env (.*)", code, re.MULTILINE):
            result = invoke(*shlex.split(command))
            assert result.exit_code == 0, result.stderr
            assert not re.search("failed|skipped", result.output), result.output
    assert program or result
    if program:
        run_python("\n".join(program))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    for path, heading in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", text_of(page)):
        assert (page.parent / path).exists(), path
        if heading:
            target = text_of(page.parent / path).lower().replace("?", "").replace("-", " ")
            assert f"# {heading.replace('-', ' ')}\n" in target
    assert "-->\n<!-- end" not in text_of(page)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("policies.md", policy_names()),
        ("sources.md", policy_names()),
        ("benchmarking.md", SUITES),
        ("instances.md", {*scenarios.scenario_names()} - {*scenarios.paper_names(), "synthetic"}),
    ],
    ids=["policies", "sources", "suites", "scenarios"],
)
def test_every_name_is_in_the_manual(page, names):
    assert [name for name in names if f"`{name}`" not in text_of(ROOT / "docs" / page)] == []


def test_every_instance_that_a_page_names_loads(monkeypatch):
    monkeypatch.chdir(ROOT)
    manual = "".join(map(text_of, PAGES))
    tabled = re.findall(r"^\| ([^` ]+) \| `(?:ppo|a2c|dqn|mask)", manual, re.MULTILINE)
    quoted = set(re.findall(r"`([\w/.:=-]+)`", manual))
    files = {name for name in quoted if name.startswith("tests/cases/") and "." in name}
    named = {name for name in quoted if name.split(":")[0] in scenarios.scenario_names()}
    assert len(tabled) > 20 and len(named) > 20
    for name in {*tabled, *files, *named} - {"synthetic"}:
        assert load_members(name)
    test_cases = {path.stem for path in (ROOT / "tests" / "cases").rglob("*.json")}
    assert (quoted & test_cases) - named - {"expected", "hold"} == set()


def test_the_commands_page_is_the_command_line_s_help(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    page = importlib.import_module("commands_page").commands_page()
    assert page.split() == text_of(ROOT / "docs" / "reference" / "commands.md").split()


def test_every_starter_works_and_replaces_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert invoke("example", "shop", "shop.py", "sales").exit_code == 0
    assert all(invoke("plan", name).exit_code == 0 for name in ("shop.toml", "shop.py"))
    sales = text_of(ROOT / "examples" / "generated_sales.csv").lstrip("\ufeff")
    assert text_of(tmp_path / "sales.csv") == sales
    (tmp_path / "mine.py").write_text("my work")
    assert invoke("example", "mine.py").exit_code == 2
    assert text_of(tmp_path / "mine.py") == "my work"
    assert "did you mean 'mine.py'" in invoke("example", "mine.pi").stderr


@pytest.mark.slow
def test_the_one_file_ppo_learns():
    pytest.importorskip("torch")
    command = [sys.executable, ROOT / "examples" / "ppo.py", "markdown", "60000"]
    printed = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    ppo, _, dp = (float(line.split()[1].replace(",", "")) for line in printed.splitlines())
    assert 0.95 * dp < ppo < dp


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook_runs_and_its_claims_hold(path, tmp_path):
    """Each notebook asserts what its text says."""
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
