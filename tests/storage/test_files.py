import io
import json
import os
import sys
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import odesys as od


@pytest.fixture(scope="module")
def solution(tight):
    return od.simulate(od.BregmanFlow(tight), [0.5, 0], (1, 2), t_eval=[1, 2], dense_output=True)


@pytest.fixture(scope="module")
def data(solution, tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "whole.npz"
    solution.save(path)
    return path.read_bytes()


def edited(data, path, edit=None, **arrays):
    members = dict(np.load(io.BytesIO(data))) | arrays
    header = json.loads(members["_header"].item())
    if edit:
        edit(header)
    np.savez(path, **members | {"_header": json.dumps(header).encode()})
    return path


def test_a_truncated_file_is_refused(data, tmp_path):
    for size in (0, 1, 40, len(data) // 2, len(data) - 1):
        (tmp_path / "cut.npz").write_bytes(data[:size])
        with pytest.raises(od.InputError, match=r"cut\.npz is truncated or damaged"):
            od.load(tmp_path / "cut.npz")


@settings(max_examples=150)
@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7))
def test_a_flipped_bit_is_refused_or_harmless(solution, data, tmp_path_factory, place, bit):
    damaged = bytearray(data)
    damaged[int(place * len(data))] ^= 1 << bit
    path = tmp_path_factory.getbasetemp() / "flipped.npz"
    path.write_bytes(damaged)
    try:
        loaded = od.load(path)
    except od.InputError:
        return
    np.testing.assert_array_equal(loaded.energy, solution.energy)
    np.testing.assert_allclose(loaded(1.5), solution(1.5), atol=1e-12)


def test_a_newer_file_is_refused(data, tmp_path):
    path = edited(data, tmp_path / "new.npz", lambda header: header.update(version=2))
    with pytest.raises(od.InputError, match=r"newer odesys.*Upgrade"):
        od.load(path)


def test_foreign_files_are_refused(solution, tmp_path):
    np.savez(tmp_path / "other.npz", x=np.ones(3))
    np.save(tmp_path / "array.npy", np.ones(3))
    solution.to_csv(tmp_path / "rows.csv")
    for path in tmp_path.iterdir():
        with pytest.raises(od.InputError, match="not a result saved by odesys"):
            od.load(path)


@pytest.mark.parametrize("x", [np.ones((5, 2)), np.ones((2, 3)), np.array([{}, {}])], ids=str)
def test_arrays_that_do_not_fit_or_need_pickle_are_refused(data, tmp_path, x):
    with pytest.raises(od.InputError, match="damaged"):
        od.load(edited(data, tmp_path / "odd.npz", x=x))


def test_absurd_sizes_are_refused_before_unpacking(data, tmp_path):
    path = tmp_path / "big.npz"
    np.savez_compressed(path, **np.load(io.BytesIO(data)), zeros=np.zeros(10**7))
    with pytest.raises(od.InputError, match="would unpack to"):
        od.load(path)
    path.write_bytes(data)
    with zipfile.ZipFile(path, "a") as archive, archive.open("vast.npy", "w") as member:
        claim = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
        np.lib.format.write_array_header_1_0(member, claim)
    with pytest.raises(od.InputError, match="size that it states"):
        od.load(path)


def test_a_file_builds_only_listed_classes(solution, data, tmp_path):
    def rename(header):
        header["flow"]["arguments"]["geometry"]["class"] = "this.Zen"

    loaded = od.load(edited(data, tmp_path / "renamed.npz", rename))
    assert "this" not in sys.modules
    np.testing.assert_allclose(loaded(1.5), solution(1.5), atol=1e-12)
    with pytest.raises(od.NotAvailableError, match=r"has no this\.Zen"):
        loaded.estimate_error()


def test_text_in_the_place_of_a_formula_is_not_evaluated(data, tmp_path):
    def replace(header):
        header["flow"]["arguments"]["problem"]["arguments"]["rows"][0] = "1 + 1"

    with pytest.warns(od.OdesysWarning, match="stand-in"):
        assert od.load(edited(data, tmp_path / "text.npz", replace)).problem is None


def test_missing_files_and_folders_are_named(solution, tmp_path):
    solution.save(tmp_path / "run.npz")
    with pytest.raises(od.InputError, match=r"no file .*run; did you mean .*run\.npz"):
        od.load(tmp_path / "run")
    with pytest.raises(od.InputError, match="Could not read"):
        od.load(tmp_path)
    for write in (solution.save, solution.to_csv):
        for path, message in [(tmp_path / "a/b", "no folder"), (tmp_path, "folder"), (3, "name")]:
            with pytest.raises(od.InputError, match=message):
                write(path)


@pytest.mark.parametrize("method", ["save", "to_csv"])
@pytest.mark.parametrize(
    ("fault", "seen"),
    [(OSError(28, "No space left"), od.OdesysError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file(solution, tmp_path, monkeypatch, method, fault, seen):
    def fail(_):
        raise fault

    (tmp_path / "old").write_text("precious")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(seen):
        getattr(solution, method)(tmp_path / "old")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_overwriting_follows_a_link_and_keeps_the_mode(solution, tmp_path):
    (tmp_path / "real").touch(0o640)
    (tmp_path / "link").symlink_to("real")
    solution.save(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o640
    np.testing.assert_array_equal(od.load(tmp_path / "real").x, solution.x)
