"""Tables of measurements: Geo-EAS, or delimited text with or without a header."""

import csv
import itertools
import re
import statistics
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gsgcloud.errors import InputError
from gsgcloud.formats.text import number, read_text, words
from gsgcloud.model.base import Floats
from gsgcloud.store.location import Location

Row = tuple[int, list[str]]  # its line in the file, and its cells

MAX_LINE_LENGTH = 4_000_000

_EMPTY = frozenset({"", "na", "nan", "n/a", "#n/a", "null", "none"})
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 200, 4096
_DECIMAL_COMMA = re.compile(r"[+-]?\d*+,\d++([eEdD][+-]?\d++)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_SEVERAL_NUMBERS = re.compile(r"[-+.,\d][-+.,\deEdD]*([\s;]+[-+.,\d][-+.,\deEdD]*)+")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)
_COLUMN_NAME = re.compile(r"(?i)([xyz]|east|north|lat|lon|value)(ing|location|[(\[_].*)?")
_UNIT = re.compile(r"[(\[,].*")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


@dataclass(frozen=True)
class Table:
    file: Location
    names: list[str]  # empty if the file has no header
    width: int
    rows: list[Row]
    commas_are_decimal: bool = False  # may they be?
    has_title: bool = False

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.file}, row {line}: {cause}")

    @property
    def contents(self) -> str:
        listed = ", ".join(map(repr, self.names[:30]))
        return (
            f"its columns are {listed}" if self.names else f"it has {self.width} columns, unnamed"
        )

    def label(self, column: int) -> str:
        return f"column {self.names[column]!r}" if self.names else f"column {column + 1}"

    def find(self, candidates: Iterable[str]) -> int | None:
        """The column with the first of these names, whatever its case, spacing or unit."""
        spellings = (
            self.names,
            [_plain(name) for name in self.names],
            [_plain(_UNIT.sub("", name)) for name in self.names],
        )
        for name in candidates:
            for known, wanted in zip(spellings, (name, _plain(name), _plain(name)), strict=True):
                if known.count(wanted) > 1:
                    raise InputError(f"{self.file} has several columns {name!r}; give a number")
                if wanted and wanted in known:
                    return known.index(wanted)
        return None

    def column(self, key: str | int) -> int:
        """By name, or by number from 1."""
        found = self.find([key]) if isinstance(key, str) else key - 1
        if found is None or not 0 <= found < self.width:
            place = f"row {self.rows[0][0]}" if isinstance(key, int) else "its header row"
            raise InputError(f"{self.file} has no column {key!r} in {place}; {self.contents}")
        return found

    def is_numeric(self, column: int) -> bool:
        return any(_is_number(cells[column]) for _, cells in self.rows)

    def numbers(self, column: int, missing: Collection[str] = ()) -> Floats:
        """NaN for an empty cell, and for one that holds a `missing` text."""
        texts = [cells[column] for _, cells in self.rows]
        if self.commas_are_decimal and any("," in text for text in texts):
            self._check_commas(column)
            texts = [text.replace(",", ".") for text in texts]
        values = np.array([number(text) for text in texts], np.float64)
        for index in np.flatnonzero(~np.isfinite(values)):
            line, cells = self.rows[index]
            if cells[column].lower() not in _EMPTY and cells[column] not in missing:
                found = f"{cells[column][:40]!r} in {self.label(column)}"
                raise self.error(line, f"{found} is not a number")
        return values

    def _check_commas(self, column: int) -> None:
        """1,234 may be a thousand, unless some comma in the file cannot be read that way."""
        cells = [(line, cells[column]) for line, cells in self.rows]
        line, text = next((line, text) for line, text in cells if "," in text)
        everywhere = (cell for _, cells in self.rows for cell in cells)
        if any("." in other for _, other in cells) or not any(
            _DECIMAL_COMMA.fullmatch(cell) and not _MAYBE_THOUSANDS.fullmatch(cell)
            for cell in everywhere
        ):
            raise self.error(
                line,
                f"the comma in {text[:40]!r} could mark decimals or thousands; "
                "write decimal points, and no thousands separators",
            )


def _is_number(text: str) -> bool:
    return number(text) is not None or bool(_DECIMAL_COMMA.fullmatch(text))


def _unlumped(cells: list[str]) -> list[str]:
    lumps = (cell.split() if all(map(_is_number, cell.split())) else [cell] for cell in cells)
    return [part for parts in lumps for part in parts or [""]]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip('"').strip() for cell in cells]


def _delimiter(lines: Sequence[str]) -> str:
    """The first that cuts the last lines into numbers, and else blanks."""
    for delimiter in "\t;,|":
        rows = [_split(line[:_SAMPLED_CHARACTERS], delimiter) for line in lines[-_SAMPLED_LINES:]]
        cut = [row for row in rows if len(row) > 1 and _is_data(row)]
        # The wrong one leaves several numbers in a cell, as commas do with "1,5;7,2".
        lumps = sum(any(map(_SEVERAL_NUMBERS.fullmatch, row)) for row in cut)
        whole = sum(len(row) == 1 and _is_data(row[0].split()) for row in rows)
        if len(cut) > 2 * lumps * (delimiter != ";") and len(cut) >= whole:
            return delimiter
    return " "


def _is_data(cells: list[str]) -> bool:
    return any(map(_is_number, cells))


def _geo_eas_header(lines: list[str]) -> tuple[list[str], int] | None:
    """The names, and the number of lines that the header takes."""
    # The title may be blank, and blank lines may come before it.
    filled = [index for index, line in enumerate(lines[:_SAMPLED_LINES]) if line.strip(" \t,;")]
    for place in reversed(filled[:2]):
        count = re.match(r"\s*(\d{1,4})(?![\w.])", lines[place])
        # Grid sizes or a remark may follow the count; a mixture of the two is a row of data.
        rest = words(lines[place])[1:]
        if not count or not int(count[1]) or len(set(map(_is_number, rest))) > 1:
            continue
        following = (index for index in range(place + 1, len(lines)) if lines[index].strip(" \t,;"))
        taken = list(itertools.islice(following, int(count[1])))
        names = [lines[index].strip(" \t,;") for index in taken]
        parts = list(map(words, names))
        if len(names) == int(count[1]) and not any(
            2 * sum(map(_is_number, name)) > len(name) for name in parts
        ):
            return names, taken[-1] + 1
        if parts and len(parts[0]) == int(count[1]) and not _is_data(parts[0]):
            return parts[0], taken[0] + 1  # all on one line
    return None


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("# ", "%", "!"))


def _header_in_comment(lines: list[str], delimiter: str) -> list[str]:
    """As NumPy writes it: "# x y value"."""
    headers = (
        _split(line.lstrip("#%! "), delimiter) for line in reversed(lines) if _is_comment(line)
    )
    return next((names for names in headers if "x" in map(_plain, names)), [])


def _rows(lines: list[str], first: int) -> tuple[list[Row], str]:
    kept = [
        (line_number, line)
        for line_number, line in enumerate(lines[first:], first + 1)
        if line.strip(' \t,;"') and not _is_comment(line)
    ]
    delimiter = _delimiter([line for _, line in kept])
    rows = [(line_number, _split(line, delimiter)) for line_number, line in kept]
    if delimiter == "\t" and rows:  # typed by hand, a short row may have blanks for its tabs
        width = max(len(cells) for _, cells in rows)
        rows = [(line, _unlumped(cells) if len(cells) < width else cells) for line, cells in rows]
    return rows, delimiter


def _filled_width(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _header_and_data(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Titles are narrower than the table, and a header has no numbers. Units may follow it."""
    width = statistics.mode(_filled_width(cells) for _, cells in rows[-_SAMPLED_LINES:])
    headers: list[list[str]] = []
    for place, (_, cells) in enumerate(rows):
        numbers, filled = sum(map(_is_number, cells)), sum(map(bool, cells))
        if numbers and (headers or 2 * numbers >= min(filled, width)):
            return max(headers, key=len, default=[]), rows[place:]
        if filled >= min(width, 2) and _filled_width(cells) >= width - 1:
            headers.append(cells[: _filled_width(cells)])
    return [], []


def counts_its_rows(rows: list[Row]) -> bool:
    """Whether the first column is an index."""
    return len(rows) > 2 and any(
        all(cells[0] == str(place) for place, (_, cells) in enumerate(rows, first))
        for first in (0, 1)
    )


def _named_by(above: list[Row], rows: list[Row], names: list[str], delimiter: str) -> list[str]:
    """A header may leave an index unnamed, or have blanks for its delimiter, or be a title."""
    width = _filled_width(rows[0][1])
    if not names:
        last = words(" ".join(above[-1][1])) if above else []
        return last if len(last) == width and any(map(_COLUMN_NAME.fullmatch, last)) else []
    # A comma too many is more likely a decimal one.
    if len(names) == width - 1 and delimiter != "," and counts_its_rows(rows):
        return ["", *names]
    is_title = len(names) != width and delimiter == " "
    return [] if is_title and not any(map(_COLUMN_NAME.fullmatch, names)) else names


def parse_table(file: Location, text: str) -> Table:
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise InputError(f"{file} has a line beyond the limit of {MAX_LINE_LENGTH:,} characters")
    names, first = _geo_eas_header(lines) or ([], 0)
    rows, delimiter = _rows(lines, first)
    above: list[Row] = []
    if rows and not names:
        header, data = _header_and_data(rows)
        above, rows = rows[: len(rows) - len(data)], data
        names = _named_by(above, rows, header, delimiter) if rows else []
    if not rows:
        raise InputError(f"{file} holds no rows of numbers")
    names = names or _header_in_comment(lines[: rows[0][0]], delimiter)
    width = len(names) or _filled_width(rows[0][1])
    table = Table(file, names, width, rows, delimiter != ",", has_title=bool(above))
    for line, cells in above:
        if len(parts := words(" ".join(cells))) == width > 1 and all(map(_is_number, parts)):
            raise table.error(line, "its numbers are not separated as those of the later rows are")
    for line, cells in rows:
        # In a ragged row, the numbers may stand under the wrong names.
        if len(cells) < width or any(cells[width:]):
            found = len(cells) if len(cells) < width else _filled_width(cells)
            raise table.error(line, f"expected {width} columns, but found {found}")
    for line, cells in rows[-3:]:
        if label := next(filter(_SUMMARY.fullmatch, cells), None):
            raise table.error(line, f"{label!r} marks a summary of the other rows; remove it")
    return table


def read_table(file: Location) -> Table:
    return parse_table(file, read_text(file))
