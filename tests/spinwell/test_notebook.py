"""The example notebook, in a real kernel, on the built wheel, in an environment outside the checkout.

That environment borrows the other packages from this one, so that no network is needed. `benchmarks.installs` does
the same with every package installed afresh.
"""

import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from tests.support.paths import ROOT

BUILT_FROM = ("acq", "api", "drivers", "dsp", "hardware_sim", "spinwell", "pyproject.toml", "README.md", "LICENSE")


def environment_with_wheel(folder):
    (source := folder / "source").mkdir()
    for name in BUILT_FROM:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copyfile)(ROOT / name, source / name)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, source]
    subprocess.run(build, check=True, capture_output=True)
    shutil.rmtree(source)
    venv.create(home := folder / "environment", symlinks=os.name != "nt")
    packages, scripts = (Path(sysconfig.get_path(name, "venv", {"base": home})) for name in ("purelib", "scripts"))
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(packages)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return scripts / "python"


@pytest.mark.skipif(not importlib.util.find_spec("pygimli"), reason="pyGIMLi is absent; pip install pygimli==1.6.1")
def test_the_notebook_finds_its_aquifer_and_then_takes_a_real_sounding(shared, tmp_path):
    python, gmr = environment_with_wheel(tmp_path), shared / "data" / "gmr"
    real = (
        f"real = spinwell.invert({str(gmr / 'FID_40ms.mat')!r}, loop='square:100', inclination_deg=-43.9, "
        f"resistivity_ohm_m={str(gmr / 'example_res_profile.txt')!r}, provisional=True); "
        "print(spinwell.__file__); real.plot()"
    )
    command = [python, "-P", ROOT / "tests/support/notebook.py", ROOT / "examples/sounding.ipynb", real]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    outputs = json.loads(done.stdout)
    printed = "".join(output.get("text", "") for output in outputs)
    assert str(tmp_path / "environment") in printed
    found_m, sd_m, true_m = map(float, re.search(r"30 m: (\S+) ± (\S+) m, and in truth (\S+)", printed).groups())
    assert abs(found_m - true_m) < 3 * sd_m < 0.2 * true_m
    ((least_m, most_m),) = re.findall(r"Top at (\S+) to (\S+) m", printed)
    assert 6 < float(least_m) < float(most_m) < 10  # the truth is 8 m
    assert (tmp_path / "aquifers.csv").read_text().count("\n") == 2
    assert "12 qs" in printed  # as pyGIMLi describes what it loaded
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 6
    assert any("well enough to invert" in data.get("text/html", "") for data in shown)
