"""Finds the files that an input names, though it may come from Windows or from another machine."""

import re
import unicodedata
from pathlib import Path

from gsgcloud.errors import InputError, warn
from gsgcloud.store.location import Location, StorageOptions, with_home

_MAX_NAME_LENGTH = 2**14  # signed URLs run to thousands
_WINDOWS_ROOT = re.compile(r"[A-Za-z]:[\\/]|\\\\")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _joined(folder: str, name: str) -> str:
    if "://" not in folder:
        return str(Path(folder) / name)
    # An object store takes dots for names.
    if name == ".." and folder.count("/") > 2:
        return folder.rpartition("/")[0]
    return folder if name in ("", ".") else f"{folder}/{name}"


def _kind(place: Location) -> str | None:
    """As fsspec names it; None if nothing is there. A failure to look is an error."""
    with place.reporting("read", InputError):
        if place.is_local:
            path = Path(place.path)
            return "directory" if path.is_dir() else "file" if path.exists() else None
        try:
            return str(place.filesystem.info(place.path)["type"])
        except FileNotFoundError:
            return None


def _in_any_case(folder: Location, name: str, options: StorageOptions) -> Location | None:
    exact = Location.of(_joined(folder.url, name), options)
    if not folder.can_list or _kind(exact):
        return exact
    if _kind(folder) != "directory":
        return None
    with folder.reporting("list", InputError):
        entries = folder.filesystem.ls(folder.path, detail=False)
    names = (entry.rstrip("/").rpartition("/")[2] for entry in entries)
    alike = sorted(entry for entry in names if _folded(entry) == _folded(name))
    if len(alike) > 1:
        raise InputError(f"{exact} could be {' or '.join(alike)}; give the name in its exact case")
    return Location.of(_joined(folder.url, alike[0]), options) if alike else None


class Folder:
    """Where the names in an input start from: its own folder, or else the working directory."""

    def __init__(self, source: Location | None, options: StorageOptions) -> None:
        self._url = (source.url.rpartition("/")[0] or "/") if source else "."
        self._options = options
        self.is_local = not source or source.is_local

    def _plain(self, name: str) -> Location:
        is_whole = "://" in name or Path(name).is_absolute()
        return Location.of(name if is_whole else _joined(self._url, name), self._options)

    def _search(self, name: str) -> Location | None:
        """With either kind of slash, and in any letter case."""
        plain = self._plain(name)
        if "://" in name or (plain.is_local and _kind(plain)):
            return plain
        if _WINDOWS_ROOT.match(name):
            return None
        place: Location | None = self._plain("/" if name.startswith("/") else ".")
        for part in filter(None, re.split(r"[\\/]", name)):
            place = place and _in_any_case(place, part, self._options)
        return place if place and _kind(place) else None

    def file(self, name: str) -> Location | None:
        found = self._search(name) if name else None
        return found if found and _kind(found) == "file" else None

    def namesake(self, name: str) -> Location | None:
        """For a path that leads nowhere on this machine."""
        if found := self.file(re.split(r"[\\/]", name)[-1]):
            warn(f"{name} is not there, so {found} is read in its place")
        return found

    def locate(self, name: str) -> Location:
        """If it is not found, then where it should be, for the reader to report."""
        if len(name) > _MAX_NAME_LENGTH:
            raise InputError(f"{name[:40]!r}... is too long for a file's name")
        if any(character < " " for character in name):
            raise InputError(
                f"{name!r} is not a file's name; in YAML, a Windows path takes single quotes"
            )
        if "://" in name or not name:
            return Location.of(name, self._options)
        name = with_home(name)
        found = self._search(name)
        return found or (_WINDOWS_ROOT.match(name) and self.namesake(name)) or self._plain(name)
