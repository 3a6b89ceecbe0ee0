"""Whatever limits a result stands in one list, which terminal and report both show."""

import ast
import copy
import html
import re
import shutil

import numpy as np
import pytest

import spinwell
from spinwell.documents.findings import Caution, reported
from tests.support.cli import document
from tests.support.cli import spinwell as command
from tests.support.decays import Truth, array_file, times
from tests.support.paths import ROOT


def test_the_gravest_comes_first_and_the_warnings_stay_as_text():
    cautions = [Caution("a", "note", "one; mend it"), "from an old file", Caution("c", "serious", "two; so", "stop")]
    found = reported(copy.deepcopy(cautions))
    assert found["warnings"] == ["one; mend it", "from an old file", "two; so"]
    assert {type(warning) for warning in found["warnings"]} == {str}
    assert [(f["code"], f["message"], f["remedy"]) for f in found["findings"]] == [
        ("c", "two; so", "stop"),
        ("file_warning", "from an old file", "check the original file"),
        ("a", "one", "mend it"),
    ]
    with pytest.raises(ValueError, match="no remedy"):
        Caution("d", "note", "three")


def test_every_code_is_in_the_manual():
    codes = set()
    for path in (path for package in ("spinwell", "acq", "api") for path in (ROOT / package).rglob("*.py")):
        calls = (node for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, ast.Call))
        firsts = (call.args[0] for call in calls if getattr(call.func, "id", "") == "Caution")
        codes |= {first.value for first in firsts if isinstance(first, ast.Constant)}
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "findings.md").read_text(encoding="utf-8")))
    assert len(codes) > 30 and codes - listed == set()


@pytest.mark.usefixtures("brief_sampling")
def test_terminal_and_report_show_the_soundings_findings_with_the_inversions(tmp_path):
    records = Truth().wave(times(record_s=0.5)) + np.random.default_rng(0).normal(0, 1e-7, (4, 3, 1, 5000))
    records[0, 0] = 0
    path, site = array_file(tmp_path / "decays.npz", records), ("--loop", "square:5", "--inclination", 60)
    findings = document("invert", path, *site)["findings"]
    codes = [finding["code"] for finding in findings]
    assert (
        codes[0] == "poor_fit"
        and {"records_unusable", "resistivity_assumed"} < set(codes)
        and codes[-1] == "turns_assumed"
    )
    assert re.findall(r"\[(\w+)\]", command("invert", path, *site)[2]) == codes
    assert command("report", path, *site, "--out", tmp_path / "report.html")[0] == 0
    top_box = re.search(r'<section class="verdict">.*?</section>', (tmp_path / "report.html").read_text("utf-8"), re.S)[
        0
    ]
    assert re.findall(r"<code[^>]*>(\w+)</code>", top_box) == codes
    assert all(finding["remedy"][1:] in html.unescape(top_box) for finding in findings)


def test_a_findings_code_survives_an_export(shared, tmp_path):
    original = spinwell.process(shared / "data/gmr/FID_40ms.mat")
    assert "phase_uncorrected" in [finding["code"] for finding in original.findings]
    assert spinwell.process(spinwell.export(original, "hdf5", tmp_path / "out.h5").path).findings == original.findings


def test_a_salvaged_run_says_so(shared, tmp_path):
    path = shutil.copyfile(shared / "released" / "sounding.spinwell", tmp_path / "run.spinwell")
    assert command("verify", path, "--salvage", tmp_path / "new.spinwell")[0] == 0
    assert "salvaged" in [finding["code"] for finding in spinwell.process(tmp_path / "new.spinwell").findings]
