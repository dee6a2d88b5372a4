"""The examples run small, and every Python block of the README and the manual runs as it is."""

import re
import runpy
import sys
from pathlib import Path

import pytest
from run_pages import EXAMPLES, PAGES, ROOT, run_page

import rareest

pytestmark = pytest.mark.filterwarnings("ignore::rareest.ReliabilityWarning")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_saves_its_figure(script, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(script), "--small"])
    runpy.run_path(str(script), run_name="__main__")
    assert Path(f"{script.stem}.png").stat().st_size > 5000


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_a_page_runs_and_its_links_lead_somewhere(page):
    run_page(page)
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text):
        assert (page.parent / link).exists(), link
    assert len(text.splitlines()) <= 250


def test_the_gallery_has_every_example():
    text = (ROOT / "docs/examples.md").read_text(encoding="utf-8")
    assert not [path.name for path in EXAMPLES if f"(../examples/{path.name})" not in text]


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert not [
        name for name in [*rareest.__all__, *rareest.problems.__all__] if f"`{name}" not in text
    ]
