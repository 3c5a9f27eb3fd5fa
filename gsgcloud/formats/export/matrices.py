"""A matrix of doubles as text, as Fortran records, or as a MATLAB file, a column at a time.

scipy writes the last two only from an array that is whole in memory.
"""

import struct
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from gsgcloud.errors import InputError
from gsgcloud.formats.export.numbers import exact, formatted

MAX_RECORD_BYTES = 2**31 - 9  # compilers split a longer one, each in its own way
MAX_MATLAB_BYTES = 2**31 - 2**8  # with the variable's header, under version 5's 2 GiB
_DOUBLE_BYTES = 8
# The MAT-file's codes for types of elements, and for the class of an array.
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _DOUBLE_CLASS = 1, 5, 6, 9, 14, 6


class Matrix(NamedTuple):
    name: str
    height: int
    width: int
    columns: Callable[[], Iterator[Iterable[NDArray[Any]]]]  # each in pieces
    is_symmetric: bool


def check_size(matrix: Matrix, layout: str) -> None:
    size = _DOUBLE_BYTES * matrix.height * (matrix.width if layout == "matlab" else 1)
    if layout == "matlab" and size > MAX_MATLAB_BYTES:
        raise InputError(
            f"{matrix.name} would take {size / 2**30:,.2f} GiB, and a MATLAB file holds 2; "
            "choose fewer --realizations, or --layout unformatted"
        )
    if layout == "unformatted" and size > MAX_RECORD_BYTES:
        raise InputError(
            f"a record of {matrix.name} would take {size / 2**30:,.2f} GiB, and Fortran's hold 2; "
            "choose --layout text, or --format netcdf"
        )


def write_text(matrix: Matrix, path: Path) -> None:
    """A value a line; but a symmetric matrix has a line for each row."""
    separator = " " if matrix.is_symmetric else "\n"
    with path.open("w") as file:
        for column in matrix.columns():
            file.writelines(formatted(exact(piece.dtype) + separator, piece) for piece in column)
            file.write("\n" * matrix.is_symmetric)


def _doubles(column: Iterable[NDArray[Any]]) -> Iterator[bytes]:
    return (piece.astype("<f8").tobytes() for piece in column)


def write_unformatted(matrix: Matrix, path: Path) -> None:
    marker = struct.pack("<i", _DOUBLE_BYTES * matrix.height)
    with path.open("wb") as file:
        for column in matrix.columns():
            file.write(marker)
            file.writelines(_doubles(column))
            file.write(marker)


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def write_matlab(matrix: Matrix, path: Path) -> None:
    size = _DOUBLE_BYTES * matrix.height * matrix.width
    description = (
        _element(_UINT32, struct.pack("<II", _DOUBLE_CLASS, 0))
        + _element(_INT32, struct.pack("<ii", matrix.height, matrix.width))
        + _element(_INT8, matrix.name.encode())
        + struct.pack("<II", _DOUBLE, size)
    )
    with path.open("wb") as file:
        file.write(b"MATLAB 5.0 MAT-file, written by gsgcloud".ljust(116) + bytes(8) + b"\0\1IM")
        file.write(struct.pack("<II", _MATRIX, len(description) + size) + description)
        for column in matrix.columns():
            file.writelines(_doubles(column))
