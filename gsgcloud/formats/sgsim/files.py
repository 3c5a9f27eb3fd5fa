"""Finds the files that a parameter file names."""

import re

from gsgcloud.errors import warn
from gsgcloud.formats.paths import Folder
from gsgcloud.formats.records import Record
from gsgcloud.store.location import Location

_MAX_NAME_LENGTH, _MOST_READINGS = 512, 8


def _readings(name: str) -> list[str]:
    """A name may hold blanks, and a comment may follow it after one blank or none."""
    name = name[:_MAX_NAME_LENGTH]
    cuts = [found.start() for found in re.finditer(r"[ ,]|[-\\]fi", name)][:_MOST_READINGS]
    return [name, *(name[:cut] for cut in reversed(cuts))]


def find(record: Record, folder: Folder) -> Location | None:
    """From the parameter file's folder; from the working one, as sgsim does; or by name alone."""
    readings, working = _readings(record.name), Folder(None, None)
    for name in readings:
        own = folder.file(name)
        other = working.file(name) if folder.is_local and "://" not in name else None
        if own and other and own.resolved != other.resolved:
            warn(f"{own} is read, though sgsim, run from here, would read {other}")
        if own or other:
            return own or other
    return next(filter(None, map(folder.namesake, readings)), None)


def require(record: Record, folder: Folder, user: str) -> Location:
    if found := find(record, folder):
        return found
    raise record.error(f"{user} needs this file, but {record.name!r} does not exist")
