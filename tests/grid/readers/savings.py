"""The many ways in which one table gets saved."""

import csv
import io
from dataclasses import dataclass

import openpyxl
from hypothesis import strategies as st


@dataclass(frozen=True)
class Saving:
    delimiter: str  # or "xlsx"
    decimal_comma: bool
    encoding: str
    newline: str
    title: bool
    padded: bool
    shuffle: object

    def write(self, folder, header, rows):
        columns = self.shuffle.sample(range(len(header)), len(header))
        header = [f" {name.upper()} " if self.padded else name for name in header]
        body = self.shuffle.sample(rows, len(rows))
        table = [[row[column] for column in columns] for row in [header, *body]]
        if self.title:
            table = [["Plan; day 1, März"], [], *table[:2], [""] * len(header), *table[2:], []]
        if self.delimiter == "xlsx":
            book = openpyxl.Workbook()
            for row in table:
                book.active.append(row)
            book.save(folder / "table.xlsx")
            return folder / "table.xlsx"
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self.delimiter, lineterminator=self.newline)
        writer.writerows(map(self._spell, row) for row in table)
        (folder / "table.csv").write_bytes(text.getvalue().encode(self.encoding))
        return folder / "table.csv"

    def _spell(self, cell):
        if isinstance(cell, float) and self.decimal_comma:
            cell = str(cell).replace(".", ",")
        return f" {cell} " if self.padded else cell


savings = st.builds(
    Saving,
    delimiter=st.sampled_from([",", ";", "\t", "|", "xlsx"]),
    decimal_comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.booleans(),
    padded=st.booleans(),
    shuffle=st.randoms(use_true_random=False),
)


def hundredths(low, high):
    return st.integers(100 * low, 100 * high).map(lambda value: value / 100)


def saved(folder, text, name="table.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name
