"""A profile as people meet it: in words, figures and tables; and what cannot be inverted."""

import csv
import threading

import numpy as np
import pytest

import spinwell
from api.cli.tables.profile import show
from hardware_sim.site.ground import LayeredGround
from spinwell.library import following, kept, live
from spinwell.results.profile import ProfileResult
from spinwell.site.located import overlaid
from spinwell.text.aquifers import aquifer_rows, two_figures
from tests.support.cli import refusal
from tests.support.cli import spinwell as command
from tests.support.decays import Truth, array_file, times
from tests.support.earth import GROMBACHER, GatedSite
from tests.support.rigs import wait_for
from tests.support.trains import Synthetic

FLAGS = ("--loop", "square:50", "--inclination", 65)
CURRENTS_A = (10, 20, 40, 80, 160)


@pytest.fixture(scope="module")
def site():
    return GatedSite(LayeredGround(), 0)


@pytest.fixture(scope="module")
def profile(site):
    return spinwell.invert(site.trains(CURRENTS_A, 240, GROMBACHER[:2]), provisional=True, **site.ground.description())


def decays(path, hz=2127.0):
    records = Truth(frequency_hz=hz).wave(times(record_s=0.3)) + np.random.default_rng(0).normal(
        0, 1e-7, (3, 2, 1, 3000)
    )
    return array_file(path, records, transmit_hz=hz)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_terminal_gives_each_aquifer_by_the_day_and_what_it_rests_on(profile, capsys):
    show(profile.document)
    lines, aquifer = capsys.readouterr().out.splitlines(), profile.aquifers[0]
    bounds = aquifer["bounds"]["transmissivity_m2_per_s"]
    true = [aquifer["transmissivity_m2_per_s"], *(bounds[end] for end in ("low", "high", "low_95", "high_95"))]
    words = next(line for line in lines if "Transmissivity (m²/day)" in line).replace(" to ", " ").split()[2:]
    assert list(map(float, words)) == pytest.approx(86_400 * np.array(true), rel=0.05)
    assert "T2 (ms)" in lines[0] and lines[-1] == profile.verdict
    for said in ("\n".join(lines), profile._repr_html_()):
        assert "square of T2, with C = 0.014 m/s³, typical of sand" in said and "provisional" in said
        assert "Bound water (%)" in said


def test_an_unseen_bottom_and_an_open_time_get_no_number(profile):
    rows = {row[0]: row[1:] for row in aquifer_rows(profile.aquifers[0] | {"bottom_seen": False, "t2_s": None})}
    assert (rows["Bottom (m)"][0], "T2 (ms)" in rows) == ("not seen", False)
    assert [two_figures(value) for value in (0, 0.001234, 0.996, 9.96, 1260)] == ["0", "0.0012", "1.0", "10", "1300"]


def test_the_images_hold_each_sequences_data_model_and_residuals(profile):
    document = profile.to_dict()
    for key in ("data_nv", "residual_sd", "quadrature_residual_sd"):
        document["fits"][1][key][0][0] = None  # a window that was lost
    images = [image for axes in ProfileResult(document).plot_fit().axes for image in axes.images]
    keys = ("data_nv", "model_nv", "residual_sd", "quadrature_residual_sd")
    for image, values in zip(images, [fit[key] for fit in document["fits"] for key in keys], strict=True):
        np.testing.assert_array_equal(image.get_array().filled(np.nan), np.array(values, float))
    assert images[0].get_clim() == images[1].get_clim() and images[2].get_clim() == (-4, 4)
    _, relaxation, conductivity = profile.plot().axes
    assert {"T2*", "T2"} <= {line.get_label() for line in relaxation.lines}
    assert "From T2, with C = 0.014" in conductivity.get_title()
    with pytest.raises(spinwell.InputError, match="use the layered method"):
        ProfileResult(document | {"method": "smooth", "fits": []}).plot_fit()


def test_the_tables_hold_the_documents_numbers(profile, tmp_path):
    layers, (first, *_) = (
        rows_of(spinwell.export(profile, to, tmp_path / f"{to}.csv").path) for to in ("layers", "aquifers")
    )
    assert [float(layer["water_fraction"]) for layer in layers] == profile.water_fraction.tolist()
    assert [not layer["t2_low_s"] for layer in layers] == np.isnan(profile.t2_s).tolist()
    assert float(layers[0]["investigation_depth_m"]) == profile.investigation_depth_m
    aquifer = profile.aquifers[0]
    assert (float(first["top_m"]), first["relaxation_time"]) == (aquifer["top_m"], "t2")
    assert float(first["conductivity_high_95_m_per_s"]) == aquifer["bounds"]["conductivity_m_per_s"]["high_95"]
    none = spinwell.export(ProfileResult(profile.document | {"aquifers": []}), "aquifers", tmp_path / "none.csv")
    assert (rows_of(none.path), none.findings[-1]["code"]) == ([], "no_aquifer")
    for to, keywords, why in (("hdf5", {}, "layers or aquifers"), ("layers", {"turns": 2}, "inverted already")):
        with pytest.raises(spinwell.InputError, match=why):
            spinwell.export(profile, to, tmp_path / "x", **keywords)


def test_invert_and_export_write_the_same_tables_and_a_pumping_test_calibrates_them(tmp_path, brief_sampling):
    given = decays(tmp_path / "a.npz"), *FLAGS, "--pumping-test", 0.002
    layers, aquifers, exported = (tmp_path / f"{name}.csv" for name in ("layers", "aquifers", "exported"))
    status, out, _ = command("invert", *given, "--layers-csv", layers, "--aquifers-csv", aquifers)
    assert (status, "from the pumping test" in out) == (0, True)
    assert sum(float(row["transmissivity_m2_per_s"]) for row in rows_of(aquifers)) == pytest.approx(0.002, rel=0.15)
    for to, written in (("layers", layers), ("aquifers", aquifers)):
        assert command("export", *given, "--to", to, "--out", exported, "--overwrite")[0] == 0
        assert exported.read_bytes() == written.read_bytes()
    assert "already exists" in refusal("invert", *given, "--layers-csv", layers)
    assert "the file being exported" in refusal("invert", *given, "--layers-csv", given[0], "--overwrite")
    assert "two names" in refusal("invert", *given, "--layers-csv", layers, "--aquifers-csv", layers)
    assert "finds no aquifers" in refusal("invert", *given, "--method", "amplitudes", "--aquifers-csv", tmp_path / "x")


def test_the_calibration_is_checked_and_replaces_a_stored_one():
    assert "--pumping-test: " in refusal("invert", "a.npz", "--pumping-test", 500)
    assert "give only one" in refusal("report", "a.npz", "--pumping-test", 0.01, "--conductivity-constant", 0.01)
    assert "give both" in refusal("invert", "a.npz", "--pumping-test-depth", 12)
    assert "No such option" in refusal("kernel", "--pumping-test", 0.01)
    stored, given = {"pumping_test_m2_per_s": 0.01, "pumping_test_depth_m": 9}, {"conductivity_constant_m_per_s3": 0.1}
    assert (overlaid(stored, given), overlaid(stored, {})) == (given, stored)


def test_files_of_different_sites_get_one_line(tmp_path, site):
    said = refusal("invert", decays(tmp_path / "a.npz"), decays(tmp_path / "b.npz", 2040.0), *FLAGS)
    assert all(part in said for part in ("a.npz and", "b.npz are not of one site", "2127 and 2040 Hz"))
    here = site.trains(CURRENTS_A, 60, GROMBACHER[:1]).at({"loop": "square:50", "latitude_deg": 56, "longitude_deg": 9})
    for change, why in (({"latitude_deg": 56.01}, "1112 m apart"), ({"loop": "square:40"}, "loops differ")):
        with pytest.raises(spinwell.InputError, match=why):
            spinwell.invert(here, here.at(here.site | change))


def test_trains_with_too_few_currents_get_one_line(tmp_path, site):
    file = Synthetic(seconds=4).save(tmp_path / "trains.npz")
    for arguments in (("invert",), ("export", "--to", "layers", "--out", tmp_path / "x.csv")):
        assert "trains.npz: the trains have 1 different current, too few" in refusal(*arguments, file, *FLAGS)
    so_far = live.live_profile("run", site.trains(CURRENTS_A[:3], 60, GROMBACHER[:2]), site.ground.description())
    assert (so_far["document"], "3 different currents" in so_far["problem"]) == (None, True)


@pytest.fixture
def held(profile, monkeypatch):
    """Inversions that take no time, but for the finished ones, which wait to be let go."""

    def invert(result, provisional=False):
        calls.append((count := len(result.document["trains"]), provisional))
        assert provisional or go.wait(120)
        return ProfileResult(profile.document | {"provisional": provisional, "chi2": count})

    calls, go = [], threading.Event()
    monkeypatch.setattr(live, "invert", invert)
    monkeypatch.setattr(kept, "_profiles", {})
    yield calls, go
    go.set()


def test_the_finished_profile_follows_a_rest_or_the_end_and_holds_up_no_other(site, held):
    (calls, go), now_s, ground = held, [0.0], site.ground.description()
    four, five = (site.trains(CURRENTS_A[:count], 60, GROMBACHER[:1]) for count in (4, 5))
    follower = following.ProfileFollower(lambda: now_s[0])

    def shown():
        message = follower.message()
        return message["run_id"], message["document"]["chi2"], message["document"]["provisional"]

    follower.take("one", four, ground, 1, ended=False)
    now_s[0] = following.QUIET_S - 1
    follower.take("one", four, ground, 2, ended=False)  # a reading of the magnetometer
    assert (shown(), follower.finishing_for_s, follower.message()["entries_read"]) == (("one", 4, True), None, 2)
    now_s[0] += 2
    wait_for(lambda: shown() and (4, False) in calls)
    follower.take("two", five, ground, 1, ended=True)
    assert shown() == ("two", 5, True)
    go.set()
    wait_for(lambda: shown() == ("two", 5, False))
    assert live.live_profile("two", five, ground)["document"] == follower.message()["document"]
    assert calls == [(4, True), (4, False), (5, True), (5, False)]
    assert live.live_profile("two", five, ground | {"turns": 2})["document"] and calls[4:] == [(5, False)]
