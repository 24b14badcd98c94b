"""Runs the manual's examples, a page at a time, in a scratch copy of examples/ and config/.

Every Python block is run, and every line of a shell block that starts with `opmatsp`. A block
that needs ROS, public data or a long time has `<!-- not run -->` on the line before it. Any
block with `<!-- file: NAME -->` before it is saved under that name for the examples after it.

It also checks that each link, anchor and source path in the manual leads somewhere.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from opmatsp_allocator import SolverError
from opmatsp_allocator.cli.main import opmatsp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PACKAGE = ROOT / "opmatsp_allocator"
SOURCE_FOLDERS = (
    *(".ci", "benchmarks", "config", "docs", "examples", "launch", "scripts", "test"),
    *("opmatsp_allocator", "opmatsp_interfaces"),
)
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n+)?^( *)```(\w*)\n(.*?)^\2```", re.M | re.S)


def steps_of(text):
    """The page's examples in order, each as its sort and its content."""
    for remark, indent, language, body in BLOCK.findall(text):
        body = re.sub(f"(?m)^{indent}", "", body)
        if remark.startswith("file: "):
            yield "file", (remark.removeprefix("file: "), body)
        elif remark != "not run" and language == "python":
            yield "python", body
        elif remark != "not run" and language in ("sh", "bash", "console"):
            for line in body.replace("\\\n", " ").splitlines():
                if line.removeprefix("$ ").startswith("opmatsp "):
                    yield "shell", line.removeprefix("$ ")


def run_line(line):
    """A command, or a pipeline of them, whose output may be sent to a file."""
    piped = None
    for command in line.split(" | "):
        program, *words = shlex.split(command, comments=True)
        assert program == "opmatsp", f"only opmatsp can be run here: {line}"
        words, file = (words[:-2], words[-1]) if words[-2:-1] == [">"] else (words, None)
        result = CliRunner().invoke(opmatsp, words, piped, catch_exceptions=False)
        assert result.exit_code == 0, f"{line}\n{result.output}"
        piped = result.stdout
        if file:
            Path(file).write_text(piped)


def run_page(text):
    namespace = {"__name__": "__main__"}
    for sort, content in steps_of(text):
        if sort == "file":
            Path(content[0]).write_text(content[1], "utf-8")
        elif sort == "python":
            exec(content, namespace)
        else:
            run_line(content)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    for folder in ("examples", "config"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(steps_of(page.read_text("utf-8")))], ids=lambda p: p.name
)
def test_the_examples_run(page, scratch):
    try:
        run_page(page.read_text("utf-8"))
    except SolverError as error:
        if "pip install" not in str(error):
            raise
        pytest.skip(f"an example needs an extra: {error}")


def test_a_broken_example_is_noticed(scratch):
    broken = "```console\n$ opmatsp solve \\\n  gone.json\n```\n"
    run_page(f"<!-- not run -->\n{broken}")
    with pytest.raises(AssertionError, match="cannot be read"):
        run_page(broken)
    with pytest.raises(ZeroDivisionError):
        run_page("```python\nn = 0\n```\n\n- then\n  ```python\n  1 / n\n  ```\n")


def prose_of(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors_of(page):
    """The anchors that GitHub makes of a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)", prose_of(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            yield link


def missing_sources(page):
    """A path counts from the repository or from the package, and a lone module may be anywhere."""
    folders = [path for path in PACKAGE.iterdir() if path.is_dir()]
    tops = "|".join([*SOURCE_FOLDERS, *(folder.name for folder in folders)])
    text = page.read_text("utf-8")
    for path in re.findall(rf"(?<![\w./<>-])(?:{tops})/[\w./-]*(?<!\.)", text):
        # A ROS type's name is its file's path without the suffix.
        files = (ROOT / path, PACKAGE / path, ROOT / f"{path}.msg", ROOT / f"{path}.srv")
        if not any(file.exists() for file in files):
            yield path
    for name in re.findall(r"`([\w.]+\.py)`", text):
        if not any(any((ROOT / folder).rglob(name)) for folder in SOURCE_FOLDERS):
            yield name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_source_paths_lead_somewhere(page):
    assert [*broken_links(page), *missing_sources(page)] == []


def test_a_broken_link_or_path_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `ga` solver's start\n"
        "[a](#the-ga-solvers-start) [b](page.md#end) [c](gone.md) [d](https://example.org/e#f)\n"
        "See `fleet/agent.py`, `fleet/gone.py`, `agent.py`, `gone.py` and test/test_docs.py.\n"
    )
    assert list(broken_links(page)) == ["page.md#end", "gone.md"]
    assert list(missing_sources(page)) == ["fleet/gone.py", "gone.py"]


def test_the_readme_lists_every_page():
    table = (ROOT / "README.md").read_text("utf-8").split("\n## Manual\n")[1]
    assert set(re.findall(r"\(docs/([\w-]+\.md)", table)) == {page.name for page in PAGES[1:]}
