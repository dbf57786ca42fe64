"""The README, the tutorial and the examples run as they are written."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import dprox
from docs import generate

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def run(folder, *command):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "Agg"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_demo_then_the_readme_and_the_tutorial(tmp_path):
    output = run(tmp_path, "dprox", "demo")
    before, after = map(float, re.search(r"(\S+) before, (\S+) after", output).groups())
    assert after < before / 4
    assert float(re.search(r"(\S+)% of pixels", output)[1]) < 1
    found, true = map(int, re.search(r"Found (\d+) steps where there are (\d+)", output).groups())
    assert abs(found - true) <= 0.05 * true
    drawn = {file.stem for file in (tmp_path / "dprox-demo").glob("*.png")}
    assert drawn == {"signal", "steps", "bubbles", "bubbles-tracks"}
    run(tmp_path, "bash", "-ec", "".join(blocks("docs/tutorial.md", "sh")))
    run(
        tmp_path,
        sys.executable,
        "-c",
        "".join(blocks("README.md", "python") + blocks("docs/tutorial.md", "python")),
    )


def test_the_guides(tmp_path):
    guides = ("steps", "denoising", "phases", "tracks", "analysis")
    code = "".join(block for guide in guides for block in blocks(f"docs/{guide}.md", "python"))
    printed = run(tmp_path, sys.executable, "-c", code)
    assert "white noise" in printed and "photon noise" in printed and "ended" in printed


@pytest.mark.parametrize(
    ("script", "says"), [("steps", "steps found"), ("bubbles", "gas fraction"), ("stack_on_dask", "after")]
)
def test_examples(tmp_path, script, says):
    assert says in run(tmp_path, sys.executable, ROOT / "examples" / f"{script}.py")


def test_the_campaign_gives_the_paper_s_curve(tmp_path, monkeypatch):
    script = ROOT / "examples" / "campaign.py"
    monkeypatch.chdir(tmp_path)
    foam = runpy.run_path(script)["foam"]
    assert len(script.read_text(encoding="utf-8").splitlines()) < 20 and (tmp_path / "interface.png").exists()
    summary = dprox.open_result("foam.zarr").summary
    curve = (
        summary.groupby(["contour_weight", "flow rate (mL/min)"])["mean_interface_length"].mean().unstack()
    )
    assert curve.shape == (3, 3) and (curve.diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
    truth = 0.2 * sum(map(foam.interface_length, range(3))) / 3
    assert summary["mean_interface_length"].iloc[-2] == pytest.approx(truth, rel=0.1)


def test_table_1(tmp_path, data):
    short = [path for path in (data / "friction").glob("k*.mat") if not path.stem.endswith("_v42")]
    for path in short:
        (tmp_path / path.name).symlink_to(path)
    rows = run(tmp_path, sys.executable, ROOT / "examples" / "table1.py", ".").splitlines()[2:]
    ratios = [float(row.split("|")[6]) / float(row.split("|")[5]) for row in rows]
    assert len(ratios) == 6 and all(0.5 < ratio < 2 for ratio in ratios)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", ["api.md", "commands.md"])
def test_the_references_are_those_of_the_code(name):
    """In their words alone: click's versions wrap lines differently."""
    written, current = (ROOT / "docs" / name).read_text(encoding="utf-8"), generate.pages()[name]
    assert re.findall(r"\w+", written) == re.findall(r"\w+", current), "run python docs/generate.py"
