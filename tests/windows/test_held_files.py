import threading

import pytest
import win32file

from rigbus.files import delete_file, read_file, replace_file, write_problem


@pytest.mark.parametrize("left", [b"new", None])
def test_a_file_that_a_reader_holds_is_tried_again(tmp_path, left):
    (file := tmp_path / "manifest.json").write_bytes(b"old")
    threading.Timer(0.2, file.open("rb").close).start()
    replace_file(file, left) if left else delete_file(file)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [left] * bool(left)


def test_so_is_one_that_a_scanner_shares_with_no_reader(tmp_path):
    (file := tmp_path / "manifest.json").write_bytes(b"old")
    held = win32file.CreateFile(
        str(file), win32file.GENERIC_READ, 0, None, win32file.OPEN_EXISTING, 0, None
    )
    with pytest.raises(PermissionError):
        file.read_bytes()
    threading.Timer(0.2, held.Close).start()
    assert read_file(file) == b"old"


def test_one_that_stays_held_is_named_as_that(tmp_path):
    (file := tmp_path / "manifest.json").write_bytes(b"old")
    with file.open("rb"), pytest.raises(PermissionError) as refusal:
        replace_file(file, b"new")
    assert "another program holds the file" in write_problem(file, refusal.value)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]
