"""The lessons and every example in the docs run, and the API reference is current."""

import re
import runpy
from pathlib import Path

import nbclient
import nbformat
import pytest

import qmonitor as qm

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LESSONS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def name(path):
    return path.name


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), flags=re.S | re.M)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name)
def test_examples_run(page, tmp_path, monkeypatch, pyplot):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples(page):
        exec(example, names)
    assert names["qm"] is qm


@pytest.mark.slow
@pytest.mark.parametrize("lesson", LESSONS, ids=name)
def test_lesson_runs_from_any_folder(lesson, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    # nbclient may miss a reply while it sends to the kernel (jupyter/nbclient#312).
    monkeypatch.setattr("nbclient.output_widget.OutputWidget.sync_state", lambda self: None)
    notebook = nbformat.read(lesson, 4)
    nbclient.NotebookClient(notebook, timeout=300).execute(cwd=tmp_path)
    # A slider's function fails inside its widget, not in its cell.
    assert '"output_type": "error"' not in nbformat.writes(notebook)


@pytest.mark.parametrize("lesson", LESSONS, ids=name)
def test_lesson_reads_well_unrun(lesson):
    text = lesson.read_text("utf-8")
    assert all(part in text for part in ("Goals", "Something to move", "<details>", "image/png"))
    assert "assert " in nbformat.read(lesson, 4).cells[-1].source
    assert len(text) < 700_000


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_api_reference_is_current_and_whole():
    page = runpy.run_path(str(ROOT / "docs" / "build_api.py"))["page"]()
    assert page == (ROOT / "docs" / "api.md").read_text("utf-8"), "run `make docs`"
    missing = {item for item in qm.__all__ if f"### {item}" not in page}
    assert missing == {"SIGMA", "__version__"}
