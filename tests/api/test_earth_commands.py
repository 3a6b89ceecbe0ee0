"""`spinwell kernel`, `invert`, `design` and `place-reference`, and the files that describe a site."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acq.modes.fid.sequence import FidSettings
from acq.modes.request import RunRequest
from dsp.earth.layout import Earth, Loop
from hardware_sim.site.ground import LayeredGround
from hardware_sim.site.scene import Receiver
from spinwell.errors import InputError
from spinwell.site.resistivity import read_resistivity
from spinwell.text.typed import validate
from tests.support.cli import document, refusal, spinwell
from tests.support.decays import array_file, times
from tests.support.earth import GMR_SITE, mont_rigi, over_vendor, score

SITE = ("--loop", "circle:50", "--inclination", 60, "--field-nt", 48_000)


def test_kernel_writes_the_contracts_arrays_and_replaces_only_a_kernel(shared, tmp_path):
    moments_as, _, theirs = mont_rigi(shared)
    site = ("--loop", "circle:20", "--turns", 3, "--field-nt", 48_000, "--inclination", 60, "--temperature-k", 281)
    command = ("kernel", *site, "--moments", ",".join(map(str, moments_as)), "--depth", 30, "--out", tmp_path / "K.npz")
    assert spinwell(*command, "--layers", 7)[0] == spinwell(*command)[0] == 0
    with np.load(tmp_path / "K.npz") as found:
        assert (found["K"].shape, found["z"][0], found["z"][-1]) == ((32, 100), 0, pytest.approx(30))
        assert found["q"] == pytest.approx(moments_as)
        assert found["K"].sum(axis=1) == pytest.approx(theirs.sum(axis=1), rel=0.08)
    np.savez(tmp_path / "K.npz", records=np.ones(3))
    assert "--overwrite" in refusal(*command)


def test_the_smooth_profile_of_the_real_gmr_sounding_holds_the_vendors_water(shared):
    gmr = shared / "data/gmr"
    site = (*GMR_SITE, "--resistivity", gmr / "example_res_profile.txt")
    profile = document("invert", gmr / "FID_40ms.mat", *site, "--method", "smooth")
    assert np.abs(over_vendor(profile, shared) - 1).max() < 0.3
    assert profile["chi2"] < 2
    assert all(layer["water_stdf"] > 1 and layer["t2star_s"] > 0 for layer in profile["layers"])


def test_a_nearby_reference_biases_nothing_once_it_is_in_the_kernel(tmp_path):
    ground = LayeredGround(loop=Loop("circle", 50), earth=Earth(50_000, 60), other_loops=Loop("circle", 10, 25))
    moments_as, t_s, rng = np.geomspace(0.15, 8, 10), times(record_s=0.6), np.random.default_rng(0)
    carrier = np.exp((2j * np.pi * 2128.8 - 1 / 0.2) * t_s)
    loops = Receiver(), Receiver("reference", east_m=35, coincident=False)
    volts = np.array([[ground.decays(moment_as, loop, 0.04, 1.8)[0][0] for loop in loops] for moment_as in moments_as])
    own, common = (
        1e-7 * rng.standard_normal((2, 10, 2, 2, len(t_s))),
        2e-6 * rng.standard_normal((2, 10, 2, 1, len(t_s))),
    )
    noise = own + common * np.array([[1], [1.25]])
    records = noise[0] + (volts[:, None, :, None] * carrier).real
    path = array_file(tmp_path / "near.npz", records, noise=noise[1], pulse_moments=moments_as)
    command = ("invert", path, *SITE, "--set", "references=nearby")
    assert "--reference" in refusal(*command)
    placed = ("--reference", "circle:10,turns=25,east=35")
    right = document(*command, "--method", "smooth", *placed)
    ignored = document(*command, "--method", "smooth", "--reference", "circle:10,turns=25,east=2000")
    assert right["chi2"] < 1.4
    assert right["phase_rad"] == pytest.approx(0, abs=0.05)
    assert score(right, ground)["error"] < 0.7 * score(ignored, ground)["error"]
    layer = next(layer for layer in document(*command, *placed)["layers"] if layer["bottom_m"] > 25)
    true_m = 8 * 0.04 + 12 * 0.25 + (layer["bottom_m"] - 20) * 0.06
    assert layer["water_above_m"] == pytest.approx(true_m, abs=3 * layer["water_above_sd_m"])


def test_noise_alone_gets_an_upper_bound(tmp_path):
    path = array_file(tmp_path / "dry.npz", 2e-7 * np.random.default_rng(1).standard_normal((6, 2, 1, 5000)))
    status, out, _ = spinwell("invert", path, *SITE)
    assert (status, "Water (%)" in out, "only an upper bound" in out) == (0, False, True)
    assert "dry.npz: the site has no inclination_deg" in refusal("invert", path, "--loop", "square:50")
    assert "no loop" in refusal("invert", path, "--inclination", 60)
    assert "at most 6 blocks" in refusal("invert", path, *SITE, "--method", "blocks", "--layers", 9)


def test_design_gives_settings_that_fit_the_time():
    advice = document("design", *SITE, "--minutes", 10)
    best = FidSettings(moments_as=advice["recommended"]["moments_as"], stacks=advice["recommended"]["stacks"])
    assert 8 < len(best.moments_as) * best.stacks * 3.04 / 60 <= 10
    assert 6 <= len(best.moments_as) <= 15
    assert advice["recommended"]["uncertainty_percent"] < 0.85 * advice["schedules"][0]["uncertainty_percent"]
    assert "stacks = " in spinwell("design", *SITE)[1]
    assert "too few" in refusal("design", *SITE, "--minutes", 0.1)


def test_places_for_a_reference_are_ranked():
    places = ("--reference", "circle:10", "--reference", "circle:10,east=35")
    assert [place["east_m"] for place in document("place-reference", *SITE, *places)["candidates"]] == [35, 0]
    assert "Mean gain" in spinwell("place-reference", *SITE, *places)[1]
    assert "an eight" in refusal("place-reference", *SITE, "--reference", "eight:10,east=50")


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (("--loop", "triangle:20"), "--loop"),
        (("--loop", "circle:0"), "impossible loop"),
        (("--loop", "square:-5"), "not a loop"),
        (("--turns", 0), "--turns"),
        (("--inclination", 95), "--inclination"),
        (("--inclination", "nan"), "--inclination"),
        (("--field-nt", 48), "--field-nt"),
        (("--temperature-k", 8), "--temperature-k"),
        (("--resistivity", -3), "--resistivity"),
        (("--resistivity", "nan"), "--resistivity"),
        (("--resistivity", "absent.txt"), "absent.txt"),
        (("--receiver", "circle:10,turns=0"), "--receiver"),
        (("--receiver", "circle:10,up=3"), "'up'"),
        (("--moments", "1,-2"), "--moments"),
        (("--moments", "1,,x"), "--moments"),
        (("--depth", 0), "--depth"),
    ],
)
def test_an_impossible_site_is_refused_by_name(tmp_path, change, complaint):
    assert complaint in refusal("kernel", *SITE, "--moments", 1, "--out", tmp_path / "K.npz", *change)
    assert not list(tmp_path.iterdir())


def test_a_kernel_needs_the_field_and_a_request_needs_matching_layers(tmp_path):
    assert "--field-nt" in refusal("kernel", *SITE[:4], "--moments", 1, "--out", tmp_path / "K.npz")
    with pytest.raises(InputError, match="thickness_m has 0 values"):
        validate(RunRequest, {"site": {"resistivity_ohm_m": [100, 10]}}, "request")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "no rows"),
        ("3\n100 5\n20\n", "line 1: 3 stands alone"),
        ("100 5\n-20 4\n30\n", "line 2: a resistivity of -20"),
        ("100 0\n30\n", "line 1: a thickness of 0"),
        ("100 5\n20\n30\n", "line 2: the thickness is missing"),
        ("100 5\n20 7\n", "line 2: the last layer has a thickness"),
        ("100 5\n2o 3\n30\n", "line 2"),
        ("100 5 1\n30\n", "line 1: has 3 values"),
        ("sigma thickness\n0.01 5\n0.1\n", "the columns are"),
        ("depth rho\n5 100\n30\n", "the columns are"),
    ],
)
def test_a_bad_resistivity_file_is_refused_by_name(tmp_path, text, complaint):
    (path := tmp_path / "rho.txt").write_text(text)
    said = refusal("kernel", *SITE, "--moments", 1, "--out", tmp_path / "K.npz", "--resistivity", path)
    assert f"{path}: " in said
    assert complaint in said


def test_named_columns_may_come_in_any_order(tmp_path):
    (tmp_path / "rho.csv").write_text("Top (m);Thickness (m);Resistivity (ohm m)\n0;5;100\n5;2,5;20\n7,5;;300\n")
    assert read_resistivity(tmp_path / "rho.csv") == ([100, 20, 300], [5, 2.5])


@given(
    st.lists(st.tuples(st.integers(1, 99_999), st.integers(1, 999)), min_size=1, max_size=9),
    st.sampled_from([" ", "\t", ",", ";"]),
    st.booleans(),
)
def test_a_resistivity_file_reads_back(tmp_path, layers, separator, counted):
    lines = [f"{rho / 10}{separator}{thickness / 10}" for rho, thickness in layers]
    (tmp_path / "rho.txt").write_text("\n".join([str(len(layers) + 1)] * counted + [*lines, "7.5"]))
    assert read_resistivity(tmp_path / "rho.txt") == (
        [*(rho / 10 for rho, _ in layers), 7.5],
        [h / 10 for _, h in layers],
    )
