import pytest

from DISCOLogic.errors import InputError
from DISCOLogic.io import atomic


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    target = tmp_path / "points.txt"
    with pytest.raises(InputError, match="exists already"), atomic.new_file(target, overwrite=False) as file:
        file.write_text("ours")
        target.write_text("theirs")
    assert target.read_text() == "theirs" and list(tmp_path.iterdir()) == [target]


def test_a_folder_is_refused_as_a_file_even_with_overwrite(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        atomic.check_new_file(tmp_path, overwrite=True)
