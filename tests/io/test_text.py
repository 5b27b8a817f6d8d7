"""Every reader of text decodes it, and reads its numbers, by the same rules."""

import pytest

import fenics_inverse as fi
from fenics_inverse.cli import _parser
from fenics_inverse.toolkit import parse_numbers, read_lines, read_table

SENSORS = "4\n# x z\n0 0\n2 0\n4 0\n6 0\n"


def table(path, first, second):
    path.write_text(f"n\tvoltage\n1\t{first}\n2\t{second}\n", encoding="utf-8")
    return read_table(path, {"n": "", "voltage": "V"}).columns["voltage"][0]


def survey(path, first, second):
    rows = f"1 4 2 3 {first}\n2 1 3 4 {second}\n"
    path.write_text(f"{SENSORS}2\n# a b m n r\n{rows}", encoding="utf-8")
    return fi.read_survey(path).resistances[0]


def vector(path, first, second):
    path.write_text(f"{first} {second} 3 4\n", encoding="utf-8")
    return fi.read_eit_data(path, pyeit=fi.PyEITProtocol()).voltages[2, 0]


def tank(path, first, second):
    electrodes = f"[electrodes]\ncount = 8\nwidth = 1e-2\nfirst_angle = {first}\n"
    path.write_text(f"radius = {second}\nheight = 1\n{electrodes}", encoding="utf-8")
    return fi.read_tank(path).electrodes.first_angle


@pytest.mark.parametrize("read", [table, survey, vector, tank])
def test_all_readers_agree_on_numbers(tmp_path, read):
    path = tmp_path / "a.txt"
    assert read(path, "1,234", "0,5") == read(path, "1.234", "2") == 1.234
    assert read(path, "−2,5", "0.5") == -2.5
    for pair in [("1,234", "0.5"), ("1,234", "2"), ("1.234", "0,5")]:
        with pytest.raises(fi.FileError, match=r"a\.txt, line \d+: .*decimals or thousands"):
            read(path, *pair)
    with pytest.raises(fi.FileError, match=r"line \d+"):
        read(path, "1,234.5", "2")


def test_between_semicolons_it_is_the_point_that_is_in_doubt():
    assert parse_numbers("a", {1: ["1,234", "2"]}, semicolons=True) == {1: [1.234, 2]}
    assert parse_numbers("a", {1: ["1.234", "2.5"]}, semicolons=True) == {1: [1.234, 2.5]}
    with pytest.raises(fi.FileError, match="decimals or thousands"):
        parse_numbers("a", {1: ["1.234", "2"]}, semicolons=True)


def test_options_follow_the_same_rule():
    assert _parser().parse_args(["ert", "a", "--out", "b", "--depth", "2,5"]).depth == 2.5
    with pytest.raises(SystemExit):
        _parser().parse_args(["ert", "a", "--out", "b", "--depth", "1,234"])


def test_a_blank_before_each_comma_makes_no_decimals(tmp_path):
    (tmp_path / "a.dat").write_text(f"{SENSORS}1\n# a b m n r\n1 ,4 ,2 ,3 ,25\n")
    assert fi.read_survey(tmp_path / "a.dat").resistances == [25]


@pytest.mark.parametrize("row", ['5,"1,200.5",3', '"0,5","1,5"', "5;1\xa0200;3", "1,2,3,4,#REF!,6"])
def test_a_vector_s_cells_are_not_split_or_dropped(tmp_path, row):
    """Each of these would give four values, which is a frame of four electrodes."""
    (tmp_path / "a.csv").write_text(row, encoding="utf-8")
    with pytest.raises(fi.FileError, match=r"line 1: .*(several values|not a number)"):
        fi.read_eit_data(tmp_path / "a.csv", pyeit=fi.PyEITProtocol())


def test_a_spreadsheets_error_is_no_comment(tmp_path):
    (tmp_path / "a.csv").write_text("n,voltage\n# a comment\n1,2\n#REF!,3\n")
    with pytest.raises(fi.FileError, match="line 4: n is '#REF!'"):
        read_table(tmp_path / "a.csv", {"n": "", "voltage": "V"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("title", ["current [µA]", "# 20 °C", "# mesuré"])
def test_a_lone_letter_beyond_ascii_is_kept(tmp_path, encoding, title):
    for rows, end in [(3, "\n"), (4, "\r"), (5, "\r\n"), (2000, "\r\n")]:
        lines = [title, *(f"{k};{k % 7};-0,{k}25" for k in range(rows))]
        (tmp_path / "a.txt").write_bytes(end.join(lines).encode(encoding))
        assert read_lines(tmp_path / "a.txt") == lines


def test_utf_8_is_kept_however_unlike_prose_it_is(tmp_path):
    (tmp_path / "a.txt").write_text("−1.234567e−01\n" * 208, encoding="utf-8")
    assert set(read_lines(tmp_path / "a.txt")) == {"−1.234567e−01", ""}


def test_utf_16_that_is_cut_within_a_letter_is_refused(tmp_path):
    (tmp_path / "a.txt").write_bytes(SENSORS.encode("utf-16")[:-1])
    with pytest.raises(fi.FileError, match=r"a\.txt: .*damaged"):
        read_lines(tmp_path / "a.txt")
