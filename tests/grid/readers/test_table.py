import zipfile

import openpyxl
import pytest

from fcuc.errors import InputError
from fcuc.grid.readers import sources
from fcuc.grid.readers.table import read_table
from tests.grid.readers.savings import saved


def numbers(path):
    return [row.number("x") for row in read_table(path, ["x", "y"]).rows]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x,y\n1.234,1", [1.234]),
        ('x,y\n"1,234",0.5', [1234]),
        ('x,y\n"1,234.5",1', [1234.5]),
        ('x,y\n"1,234","0,5"', [1.234]),
        ("x;y\n1.234;0,5", [1234]),
        ("x;y\n1.234;0.5", [1.234]),
        ("x;y\n0,125;1\n1.234.567;1", [0.125, 1234567]),
        ("x;y\n1\u00a0234,5;1\n\u22122;1", [1234.5, -2]),
        ("x;y\n1'234.5;1\n1.5E+3;1\n.5;1", [1234.5, 1500, 0.5]),
        ("sep=;\nx;y;;\n7;1;;", [7]),
        (",x,y\n0,7,1", [7]),
        ("x,y,\n7,1,00:15", [7]),
        ("x,y\n\uff17\uff0e\uff15,1", [7.5]),
        ("x,y\n[MW],$/MWh\n7,1", [7]),
    ],
)
def test_number_spellings(tmp_path, text, expected):
    assert numbers(saved(tmp_path, text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x;y\n1.234;1", "row 2: x is '1.234', which could be 1.234 or 1234"),
        ('x,y\n"1,234",1', "could be 1.234 or 1234"),
        ("x;y\n1,5;1.5\n1,234;1", "row 3: .* could be"),
        ("x,y\n\n1,5,2", "row 3: '2' stands under no heading"),
        ("x,y\n,2", "row 2: x is empty"),
        ("x,y\nGW,h\n7,1", "row 2: x is 'GW'"),
        ("x,y\nnan,2", "not a number"),
        ("x,y\n1e999,2", "not a number"),
        ("x,y\n1_0,2", "not a number"),
        ("x,y\n1 2,2", "not a number"),
        ("x,y,X\n1,2,3", "row 1: column 'X' appears twice"),
        ("x,y\n", "no data below"),
        ("a,b\n1,2", "no header row"),
        (" \n", "empty"),
        ("x,y\n" + "1" * 200_000, "not valid CSV"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_file(tmp_path, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        numbers(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0 old", "save it as plain .xlsx"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b"\x89PNG\r\n\x1a\n\x00 picture", "neither text nor"),
        (b"\xff\xfex\x00,", "damaged utf-16"),
        (b"1" * (sources.MAX_FILE_MB * 10**6 + 1), "limit of 20 MB"),
        (b"," * (sources.MAX_CELLS + 1), "limit of 3,000,000 cells"),
    ],
    ids=["xls", "zip", "binary", "utf-16", "size", "cells"],
)
def test_unreadable_files(tmp_path, content, message):
    (tmp_path / "table.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        numbers(tmp_path / "table.csv")


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_missing_file_or_folder(tmp_path, name):
    with pytest.raises(InputError, match="cannot read"):
        numbers(tmp_path / name)


def test_workbook_that_unpacks_too_large(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MAX_UNPACKED_MB", 1)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 2 * 10**6)
    with pytest.raises(InputError, match="unpacks to more than"):
        numbers(tmp_path / "t.xlsx")


def test_the_sheet_with_the_table_is_found_unless_there_are_two(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cover page"])
    sheet = book.create_sheet("Monday")
    sheet["C4"], sheet["D4"], sheet["C5"], sheet["D5"] = "x", "y", 1.234, 2
    book.save(tmp_path / "t.xlsx")
    assert numbers(tmp_path / "t.xlsx") == [1.234]

    book.copy_worksheet(sheet).title = "Tuesday"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="sheets Monday, Tuesday"):
        numbers(tmp_path / "t.xlsx")
