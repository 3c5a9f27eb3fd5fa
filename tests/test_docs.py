"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import run

import gsgcloud

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_commands_and_the_code_run(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for line in blocks("README.md", "sh")[1].splitlines():
        run(*shlex.split(line)[1:], cwd=tmp_path)
    script = [*blocks("README.md", "python"), *blocks("docs/python.md", "python")]
    script += ["print(window.shape, column.shape, list(moments))"]
    (tmp_path / "script.py").write_text("\n".join(script))
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True)
    assert printed.strip() == "(512, 512) (400,) ['mean', 'variance']"
    subprocess.check_call(
        [sys.executable, "examples/picture.py", "run.zarr", "a.png"], cwd=tmp_path
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_sample_spec_is_valid(tmp_path):
    (tmp_path / "spec.yaml").write_text(blocks("docs/spec.md", "yaml")[0])
    assert gsgcloud.Spec.from_file(tmp_path / "spec.yaml").sill == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
