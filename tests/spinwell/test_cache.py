import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import platformdirs
import pytest

from dsp.earth import sensitivity
from dsp.earth.layout import Earth, Loop
from dsp.memo import remembered
from spinwell.cache import DiskShelf, cache_folder
from tests.support.paths import ROOT

TABLE = (np.arange(6.0).reshape(2, 3), np.array([1 + 2j], np.complex64))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SPINWELL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def is_table(found):
    return len(found) == 2 and all(
        a.dtype == b.dtype and np.array_equal(a, b) for a, b in zip(found, TABLE, strict=True)
    )


def test_the_folder_is_the_users_unless_moved_or_switched_off(monkeypatch):
    assert "spinwell-tables-" in cache_folder().name
    monkeypatch.setenv("SPINWELL_CACHE", " OFF")
    assert cache_folder() is None
    monkeypatch.delenv("SPINWELL_CACHE")
    assert cache_folder().is_relative_to(platformdirs.user_cache_path())


def test_a_table_is_computed_once_for_each_argument(folder):
    computed = []

    @remembered(most=0)
    def table(size):
        computed.append(size)
        return TABLE

    assert all(is_table(table(size)) for size in (1, 2, 1, 2))
    assert computed == [1, 2]


def test_the_loops_geometry_comes_back_bit_for_bit(folder, monkeypatch):
    asked = (Loop("circle", 20), Loop("circle", 20), Earth(48_000, 60), 30.0, 0.3)
    first = sensitivity.sensitivity.__wrapped__(*asked)
    monkeypatch.setattr(sensitivity, "loop_field", None)
    np.testing.assert_equal(vars(sensitivity.sensitivity.__wrapped__(*asked)), vars(first))


def test_another_process_that_makes_a_kernel_uses_the_cache(folder):
    making = "import spinwell; spinwell.kernel([1.0], loop='circle:20', inclination_deg=60, field_nt=48000)"
    subprocess.run([sys.executable, "-c", making], check=True, cwd=ROOT)
    assert [path.suffix for path in folder.iterdir()] == [".table"]


def test_changed_code_does_not_take_an_old_table(folder, tmp_path):
    (source := tmp_path / "engine.py").write_text("STEP = 1")
    DiskShelf(tmp_path).put("key", TABLE)
    assert is_table(DiskShelf(tmp_path).take("key"))
    source.write_text("STEP = 2")
    assert DiskShelf(tmp_path).take("key") is None


def test_no_damage_gives_a_wrong_table(folder):
    (shelf := DiskShelf()).put("key", TABLE)
    (path,) = folder.iterdir()
    whole = path.read_bytes()
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(len(whole))]
    for damaged in (b"", whole[:-30], *flipped):
        path.write_bytes(damaged)
        assert (found := shelf.take("key")) is None or is_table(found)
    path.write_bytes(b"")
    shelf.put("key", TABLE)
    assert is_table(shelf.take("key"))


def test_pickled_objects_are_not_loaded(folder):
    (shelf := DiskShelf()).put("key", (np.array([{}]),))
    assert any(folder.iterdir()) and shelf.take("key") is None


def test_a_folder_that_cannot_be_made_only_keeps_nothing(folder):
    folder.write_text("a file")
    (shelf := DiskShelf()).put("key", TABLE)
    assert shelf.take("key") is None


def test_writers_side_by_side_never_show_half_a_table(folder):
    shelf, large = DiskShelf(), (np.arange(1e5),)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: shelf.put("key", large) or shelf.take("key"), range(24)))
    assert all(np.array_equal(one, large) for one in found if one or os.name != "nt")
    assert len(list(folder.iterdir())) == 1


def test_the_longest_unused_tables_go_and_other_files_stay(folder):
    shelf, table = DiskShelf(most_bytes=20_000), (np.zeros(1000),)
    for key in ("used", "unused"):
        shelf.put(key, table)
    (folder / "field notes.table").write_bytes(bytes(50_000))
    for path in folder.iterdir():
        os.utime(path, (1e9, 1e9))
    assert shelf.take("used")
    shelf.put("new", table)
    shelf.put("too large", (np.zeros(3000),))
    assert [key for key in ("used", "unused", "new", "too large") if shelf.take(key)] == ["used", "new"]
    assert (folder / "field notes.table").exists()
