import os
import tempfile

from service.http.uploads import remove_abandoned_uploads


def test_only_uploads_that_nothing_has_touched_for_hours_are_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for name, still_arriving in [("pathwise-upload-dead", False), ("pathwise-upload-slow", True), ("other", False)]:
        file = tmp_path / name / "file"
        file.parent.mkdir()
        file.touch()
        for path in [file.parent] if still_arriving else [file.parent, file]:
            os.utime(path, (0, 0))
    remove_abandoned_uploads()
    assert {folder.name for folder in tmp_path.iterdir()} == {"pathwise-upload-slow", "other"}
