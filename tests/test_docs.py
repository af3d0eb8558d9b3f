"""Runs every snippet of the manual, page by page, in an empty folder."""

import importlib
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import compartc
from compartc.errors import CODES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run_line(cli, line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "compartc":
        status = re.search(r"# exit (\d)$", line)
        result = cli(*arguments)
        assert result.exit_code == (int(status[1]) if status else 0), result.output
    else:
        assert program == "python", line
        runpy.run_path(arguments[0], run_name="__main__")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_snippets(page, cli, monkeypatch, quiet):
    monkeypatch.setattr(sys, "path", [str(Path.cwd()), *sys.path])
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page):
        importlib.invalidate_caches()
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if shlex.split(line, comments=True):
                    run_line(cli, line)
        elif language == "compart":
            if name := re.match(r"# (\S+\.compart)\n", code):
                Path(name[1]).write_text(code, encoding="utf-8")
            assert compartc.loads(code).states
        else:
            assert language in ("text", "console")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    prose = re.sub(r"(?m)^    .*", "", page.read_text(encoding="utf-8"))
    for target in re.findall(r"\]\(([^)#:]+)[^)]*\)", prose):
        assert target.startswith("http") or (page.parent / target).exists()


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_catalogue_of_errors_is_in_the_manual_and_in_use():
    manual = (ROOT / "docs" / "errors.md").read_text(encoding="utf-8")
    assert dict(re.findall(r"^\| ([EW]\d+) \| (.*?) \|", manual, re.M)) == CODES
    sources = [path for path in (ROOT / "compartc").rglob("*.py") if path.name != "errors.py"]
    used = set(
        re.findall(r'"([EW]\d{3})"', "".join(p.read_text(encoding="utf-8") for p in sources))
    )
    assert used | {"E305"} == set(CODES)
