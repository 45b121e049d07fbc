"""The docs against the code: their snippets, links, commands and names, and the reference."""

import json
import re
import shlex
import subprocess
import sys
from importlib import import_module
from xml.etree import ElementTree

import pytest
from places import ROOT

import riap_control
from riap_control.cli.main import COMMANDS, main
from riap_control.config import PARAMETERS

PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])
}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
SECTIONS = "|".join({key.split(".")[0] for key in PARAMETERS})


def blocks(language):
    for page, text in PAGES.items():
        found = (body for kind, body in FENCE.findall(text) if kind == language)
        yield from ((f"{page.stem}-{number}", body) for number, body in enumerate(found, 1))


def anchors(text):
    """As GitHub makes them."""
    titles = re.findall(r"^#+ (.*)$", FENCE.sub("", text), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page, text):
    """Each local link's file and anchor."""
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCE.sub("", text)):
        path, _, anchor = link.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def broken(page, text):
    return [
        f"{target.name}#{anchor}"
        for target, anchor in links(page, text)
        if not target.exists() or (anchor and anchor not in anchors(PAGES[target]))
    ]


@pytest.mark.parametrize("source", [pytest.param(body, id=name) for name, body in blocks("python")])
def test_a_snippet_runs(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    program, names = compile(source, "snippet", "exec"), {}
    if "launch_ros" in source:
        pytest.importorskip("launch_ros")
    exec(program, names)
    if "generate_launch_description" in names:
        assert names["generate_launch_description"]().entities


def test_every_link_leads_to_a_file_and_a_heading():
    assert {page.name: broken(page, t) for page, t in PAGES.items() if broken(page, t)} == {}
    wrong = "[a](nowhere.md) [b](README.md#nothing) [c](#limits) [d](docs/paper.md#errata)"
    assert broken(ROOT / "README.md", wrong) == ["nowhere.md#", "README.md#nothing"]


def test_the_readme_links_to_every_page():
    readme = ROOT / "README.md"
    assert PAGES.keys() - {target for target, _ in links(readme, PAGES[readme])} == {readme}


def test_the_pages_that_the_code_names_exist():
    folders = ("riap_control", "config", "benchmarks", "examples", "launch", "scripts", "test")
    kinds = {".py", ".c", ".h", ".yaml", ".xml", ".sh"}
    files = [path for name in folders for path in (ROOT / name).rglob("*") if path.suffix in kinds]
    texts = (path.read_text(encoding="utf-8") for path in [*files, ROOT / "package.xml"])
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named and {name for name in named if not (ROOT / name).exists()} == set()


def test_the_parameters_that_the_docs_name_exist():
    pattern = rf"(?:`|--set |--range )((?:{SECTIONS})\.\w+)(?=[`:=])"
    named = {name for text in PAGES.values() for name in re.findall(pattern, text)}
    files = {name for name in named if name.endswith((".py", ".yaml", ".mcap"))}
    assert len(named) > 100 and named - files - PARAMETERS.keys() == set()


def test_the_commands_in_the_docs_have_such_options(capsys):
    options = {}
    for name in COMMANDS:
        with pytest.raises(SystemExit):
            main([name, "--help"])
        options[name] = set(re.findall(r"--[\w-]+", capsys.readouterr().out))
    script = "\n".join(body for _, body in blocks("sh")).replace("\\\n", "")
    lines = re.findall(r"^riap (.*)$", script, re.MULTILINE)
    assert len(lines) > 20
    for command, *words in (shlex.split(line, comments=True) for line in lines):
        used = {word.partition("=")[0] for word in words if word.startswith("--")}
        assert used <= options[command], command


@pytest.mark.parametrize("command", ["simulate --duration 0.5", "road straight"])
def test_every_json_key_is_described(command, capsys):
    assert main([*command.split(), "--json"]) == 0
    described = set(re.findall(r"`(\w+)`", PAGES[ROOT / "docs/reference/json.md"]))
    assert json.loads(capsys.readouterr().out).keys() - described == set()


def test_every_exported_name_is_listed_as_public():
    page = PAGES[ROOT / "docs/reference/library.md"]
    for module in ("riap_control", "riap_control.linear"):
        (row,) = re.findall(rf"^\| `{module}` \|(.*)$", page, re.MULTILINE)
        assert set(re.findall(r"`(\w+)`", row)) == set(import_module(module).__all__)


@pytest.mark.parametrize(
    "pages", ["commands faults files library", pytest.param("topics", marks=pytest.mark.slow)]
)
def test_the_reference_is_current(pages):
    if pages == "topics":
        pytest.importorskip("rclpy")
    command = [sys.executable, ROOT / "scripts" / "reference.py", "--check", *pages.split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, f"run scripts/reference.py\n{done.stdout}{done.stderr}"


def test_the_package_and_the_library_have_one_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == riap_control.__version__
