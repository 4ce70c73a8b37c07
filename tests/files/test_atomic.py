import pytest

from affinery.files.atomic import write_text


def test_a_file_in_place_of_the_folder_is_named_as_the_cause(tmp_path):
    write_text(tmp_path / "taken", "kept")
    with pytest.raises(NotADirectoryError, match=r"report\.html"):
        write_text(tmp_path / "taken" / "report.html", "new")
    assert (tmp_path / "taken").read_text() == "kept"
