import re
import runpy
import sys

import matplotlib
import pytest
from support import ROOT

import cvxre as cr

matplotlib.use("Agg")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = [path for path in sorted((ROOT / "problems").rglob("*.py")) if path.name != "make_losses.py"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "(?:python|toml)")], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    for text in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(text, encoding="utf-8")
        assert cr.load("example.toml").solve().status == "optimal"
    for shown in re.findall(r"print\(solution.contract\)  # (.*)", page.read_text(encoding="utf-8")):
        assert shown in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]


def test_every_public_name_is_documented():
    text = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "measures.md"))
    names = [*cr.__all__, *cr.dynamic.__all__, *cr.plot.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_scripts_run(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name])
    runpy.run_path(str(script))
    assert capsys.readouterr().out or list(tmp_path.iterdir())


@pytest.mark.parametrize("file", sorted((ROOT / "problems").rglob("*.toml")), ids=lambda path: path.stem)
def test_problem_files_solve(file):
    assert cr.load(file).solve().status == "optimal"
