"""The docs' code runs, and their links lead somewhere."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page):
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", page.read_text("utf-8"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(kind == "python" for kind, _ in blocks(page))], ids=lambda page: page.stem
)
def test_a_page_runs_from_top_to_bottom(page, run, tmp_path, monkeypatch):
    """A TOML block that starts with its name is saved. Tutorials' commands run too; `# status 1` marks a failure."""
    shutil.copytree(ROOT / "docs" / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    namespace = {"__name__": "page"}
    for kind, text in blocks(page):
        if kind == "python":
            exec(compile(text, str(page), "exec"), namespace)
        elif kind == "toml" and (name := re.match(r"# (\w+\.toml)\n", text)):
            Path(name[1]).write_text(text, "utf-8")
        elif kind == "console" and (page.parent.name == "tutorials" or page.stem == "README"):
            for command, shown in re.findall(r"(?m)^\$ affinery (.*)\n((?:[^$].*\n|\n)*)", text):
                status, output, error = run(*shlex.split(command, comments=True))
                assert status == int(command.endswith("# status 1")), error
                if command.startswith("verify"):
                    assert [line for line in shown.splitlines() if line not in output] == []


@every_page
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"(?ms)^```.*?^```$|`[^`\n]*`", "", page.read_text("utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []
