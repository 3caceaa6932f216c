import os

import pytest

import causaltransfer as ct
from causaltransfer._io.atomic import write_text


def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o640)
    link.symlink_to(real)
    write_text(link, "new")
    assert link.is_symlink() and real.read_text() == "new" and real.stat().st_mode & 0o777 == 0o640


def test_a_folder_is_not_replaced(tmp_path):
    with pytest.raises(ct.DataError, match="folder or a device"):
        write_text(tmp_path, "new")


def test_the_content_is_on_disk_before_it_gets_its_name(tmp_path, monkeypatch):
    final, seen = tmp_path / "a", []
    monkeypatch.setattr(os, "fsync", lambda file: seen.append((os.fstat(file), final.exists())))
    write_text(final, "new")
    (content, named), (folder, _) = seen
    assert (content.st_size, named) == (3, False) and os.path.samestat(folder, tmp_path.stat())
