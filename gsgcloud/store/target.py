"""Looks at a location before anything is written there, and removes only what is gsgcloud's."""

import json
from collections.abc import Iterable
from fnmatch import fnmatch
from typing import Any

from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from gsgcloud.errors import InputError
from gsgcloud.store.layout import zarr_store
from gsgcloud.store.location import Location


def root_attributes(location: Location) -> dict[str, Any] | None:
    """Of the Zarr group at `location`; None if there is none."""
    with location.reporting("read", InputError):
        try:
            node = json.loads(location.filesystem.cat_file(f"{location.path}/zarr.json"))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            location.check_bucket()
            return None
        except (json.JSONDecodeError, UnicodeDecodeError):
            raise InputError(f"{location}: its zarr.json is not valid JSON") from None
    attributes = node.get("attributes") if isinstance(node, dict) else None
    return attributes if isinstance(attributes, dict) else {}


def write_root(location: Location, attributes: dict[str, Any]) -> None:
    """Replace the root group's metadata in one write, and touch nothing below it."""
    node = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    content = default_buffer_prototype().buffer.from_bytes(
        json.dumps(node, allow_nan=False).encode()
    )
    sync(zarr_store(location).set("zarr.json", content))


def _is_vacant(location: Location) -> bool:
    filesystem, path = location.filesystem, location.path
    if filesystem.isfile(path):
        return False
    # Deleted prefixes can linger on S3, so there only objects count. On disk, a kill during the
    # very first write leaves its temporary file.
    return not any(
        (folders and location.is_local)
        or not all(fnmatch(name, "zarr.*.partial") for name in files)
        for _, folders, files in filesystem.walk(path)
    )


def check_vacant(location: Location) -> None:
    with location.reporting("read", InputError):
        vacant = _is_vacant(location)
    if not vacant:
        raise InputError(
            f"{location} exists and is not a gsgcloud store of this kind, so it is never "
            "overwritten; choose another place"
        )


def remove(location: Location, members: Iterable[str]) -> None:
    """Remove these arrays and groups. Other files in the store's folder stay."""
    filesystem = location.filesystem
    for member in members:
        path = f"{location.path}/{member}"
        if location.is_local and filesystem.islink(path):
            filesystem.rm_file(path)
        elif location.is_local and filesystem.isdir(path):
            filesystem.rm(path, recursive=True)
        elif not location.is_local and (objects := filesystem.find(f"{path}/")):
            filesystem.rm(objects)
