"""Users' files as bytes, text or worksheets, whatever saved them, within limits on size."""

import codecs
import io
import logging
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from fcuc.errors import InputError

MAX_FILE_MB = 20
MAX_UNPACKED_MB = 100
MAX_CELLS = 3_000_000

_log = logging.getLogger(__name__)
_BYTE_ORDER_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gbk", "cp949")
_ZIP_MARK, _OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Worksheet:
    """The values of a worksheet's filled rows, by row number."""

    title: str
    visible: bool
    rows: dict[int, Sequence[object]]


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_FILE_MB * 10**6 + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
    if len(content) > MAX_FILE_MB * 10**6:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_MB} MB")
    if content.startswith(_OLD_EXCEL_MARK):
        raise InputError(f"{path}: an .xls or password-protected workbook; save it as plain .xlsx")
    if not content.strip():
        raise InputError(f"{path}: the file is empty")
    return content


def is_workbook(content: bytes) -> bool:
    return content.startswith(_ZIP_MARK)


def decode(path: Path, content: bytes, names: Iterable[str] = ()) -> str:
    """The file's text. A legacy code page is told by `names`, which the text should contain."""
    marked = _marked_encoding(content)
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"{path}: damaged {marked} text at byte {error.start}") from error
        text = _decode_legacy(path, content, [name.casefold() for name in names])
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")  # DOS tools end a file with Ctrl-Z
    if "\x00" in text:
        raise InputError(f"{path}: neither text nor an xlsx workbook")
    return text


def read_worksheets(path: Path, content: bytes) -> list[Worksheet]:
    """Formulas are not evaluated: a cell gives the value that was saved with it."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_MB * 10**6:
                raise InputError(f"{path}: unpacks to more than the limit of {MAX_UNPACKED_MB} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets, cells = [], 0
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state a wrong size, which would cut rows
                rows: dict[int, Sequence[object]] = {}
                for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                    if (cells := cells + max(len(row), 1)) > MAX_CELLS:
                        raise InputError(f"{path}: more than the limit of {MAX_CELLS:,} cells")
                    if any(value is not None for value in row):
                        rows[number] = row
                sheets.append(Worksheet(sheet.title, sheet.sheet_state == "visible", rows))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML layers raise
        raise InputError(f"{path}: not a readable xlsx workbook: {error}") from error
    return sheets


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly ASCII text has a zero in every other byte.
    start = content[:2000]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4:
            return encoding
    return None


def _decode_legacy(path: Path, content: bytes, names: Sequence[str]) -> str:
    def names_found(code_page: str) -> int:
        text = content[:100_000].decode(code_page, errors="replace").casefold()
        return sum(name in text for name in names if not name.isascii())

    code_page = max(_CODE_PAGES, key=names_found)
    if not names_found(code_page):
        _log.warning("%s: not UTF-8, so read as Windows-1252; check accented names", path)
    return content.decode(code_page, errors="replace")
