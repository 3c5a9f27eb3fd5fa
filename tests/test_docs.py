"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import stepping
from helpers import call, run, spec_of

import gsgcloud

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_commands_and_the_code_run(tmp_path, on_cluster):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for line in blocks("README.md", "sh")[1].splitlines():
        run(*shlex.split(line)[1:], *on_cluster * (" info " not in line), cwd=tmp_path)
    for line in blocks("docs/scale.md", "sh")[0].splitlines():
        assert "1.0 TB" in run(*shlex.split(line)[1:], "--overwrite", cwd=tmp_path).stdout
    script = [*blocks("README.md", "python"), *blocks("docs/python.md", "python")]
    script += blocks("docs/kl.md", "python")
    script += ["print(window.shape, column.shape, list(moments))"]
    (tmp_path / "script.py").write_text("\n".join(script))
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True)
    assert printed.strip() == "(512, 512) (400,) ['mean', 'variance']"


@pytest.mark.filterwarnings("ignore::gsgcloud.GsgcloudWarning")
def test_the_commands_for_analysts_run(tmp_path, monkeypatch, on_cluster, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    spec = spec_of({"cells": [30, 20], "spacing": 0.1}, {"model": "exponential", "scale": 0.3})
    stepping.generate(spec | {"realizations": 8, "output": {"keep_gaussian": True}}, "run.zarr")
    exec(blocks("docs/statistics.md", "python")[0], names := {})
    assert names["matrix"].shape == (200, 200)
    for page in "statistics", "diagnose", "plot", "fit":
        for line in blocks(f"docs/{page}.md", "sh")[0].splitlines():
            command, _, target = line.partition(" > ")
            call(*shlex.split(command)[1:], *on_cluster * (page != "fit"))
            printed = capsys.readouterr().out
            if target:
                Path(target).write_text(printed)
                call("generate", target, f"{target}.zarr", *on_cluster)
                capsys.readouterr()
    made = {"lags.zarr", "report.html", "run.png", "curves.svg", "wells.yaml.zarr"}
    assert made <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.filterwarnings("ignore::gsgcloud.GsgcloudWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.name.startswith(("from-", "export"))],
    ids=lambda page: page.name,
)
def test_the_commands_for_other_programs_run(page, tmp_path, monkeypatch, on_cluster, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for line in blocks(page, "sh")[0].splitlines():
        _, command, *arguments = shlex.split(line)
        if command == "convert":
            call(command, arguments[0])
            Path(arguments[-1]).write_text(capsys.readouterr().out)
            assert gsgcloud.Spec.from_file(arguments[-1]) == gsgcloud.Spec.from_file(arguments[0])
        else:
            call(command, *arguments, *on_cluster)
            printed = capsys.readouterr().out.splitlines()[0]
            assert Path(printed.partition(": ")[0]).exists()


def test_the_sample_spec_is_valid(tmp_path):
    (tmp_path / "spec.yaml").write_text(blocks("docs/spec.md", "yaml")[0])
    assert gsgcloud.Spec.from_file(tmp_path / "spec.yaml").sill == 1


def test_the_conditional_examples_honour_their_data(tmp_path):
    (tmp_path / "spec.yaml").write_text(blocks("docs/conditioning.md", "yaml")[0])
    assert gsgcloud.simulate(tmp_path / "spec.yaml").field.sel(x=250, y=100) == np.float32(3e-5)
    with pytest.warns(gsgcloud.GsgcloudWarning, match="snapped"):
        field = gsgcloud.simulate(ROOT / "examples" / "wells.yaml").field[0].load()
    for x, y, value in np.loadtxt(
        ROOT / "examples" / "wells.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3)
    ):
        assert field.sel(x=x, y=y, method="nearest") == np.float32(value)


@pytest.mark.filterwarnings("ignore:conditioning. snapped")
@pytest.mark.parametrize("page", ["kl", "sequential", "refinement"])
def test_each_method_s_example_runs(page, tmp_path):
    (tmp_path / "spec.yaml").write_text(blocks(f"docs/{page}.md", "yaml")[0])
    assert np.isfinite(gsgcloud.simulate(tmp_path / "spec.yaml").field[0]).any()


def test_the_mcmc_example_finds_the_truth(capsys):
    runpy.run_path(str(ROOT / "examples" / "mcmc.py"), run_name="__main__")
    prior, posterior = (float(line.split()[1]) for line in capsys.readouterr().out.splitlines()[1:])
    assert posterior < prior / 3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
