"""Whole objects below a location, by key. A write is atomic, and every step is safe to repeat."""

import itertools
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from zarr.abc.store import Store
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.core.common import concurrent_map
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

from gsgcloud.store import uncached
from gsgcloud.store.location import Location

Objects: TypeAlias = Mapping[str, Buffer]

_PAGE = 1000  # S3 lists and deletes at most these many keys in a request
_AT_ONCE = 10


def zarr_store(location: Location, read_only: bool = False) -> Store:
    if location.is_local:
        return LocalStore(location.url, read_only=read_only)
    return FsspecStore.from_url(location.url, location.storage_options, read_only=read_only)


def as_buffer(content: bytes) -> Buffer:
    return default_buffer_prototype().buffer.from_bytes(content)


def _each(location: Location, request: Any, keys: Iterable[str]) -> dict[str, Any]:
    """Several at a time. Only those that fail are repeated, and none is left under way."""
    answers: dict[str, Any] = {}
    wanted, failures = list(keys), list[Exception]()

    async def attempt(key: str) -> None:
        try:
            if not failures:
                answers[key] = await request(key)
        except Exception as error:
            failures.append(error)

    def rest() -> None:
        failures.clear()
        sync(concurrent_map([(key,) for key in wanted if key not in answers], attempt, _AT_ONCE))
        if failures:
            raise failures[0]

    location.patiently(rest)
    return answers


def read(location: Location, keys: Iterable[str]) -> dict[str, Buffer]:
    """Those that exist."""
    if location.is_local and not Path(location.url).is_dir():
        return {}
    get = partial(zarr_store(location, read_only=True).get, prototype=default_buffer_prototype())
    return {key: found for key, found in _each(location, get, keys).items() if found is not None}


def write(location: Location, objects: Objects, cached: bool = True) -> None:
    """Unless they are to be `cached`, large objects go straight to a local disk."""
    store, through_zarr = zarr_store(location), []
    for key, content in objects.items():
        if location.is_local and not cached and uncached.is_worthwhile(len(content)):
            path, data = Path(location.url, key), content.as_numpy_array().view(np.uint8)
            location.patiently(partial(uncached.write_file, path, data))
        else:
            through_zarr.append(key)
    _each(location, lambda key: store.set(key, objects[key]), through_zarr)


def _on_disk(folder: str, prefix: str = "") -> Iterator[tuple[str, int]]:
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir():
                yield from _on_disk(entry.path, f"{prefix}{entry.name}/")
            else:
                with suppress(FileNotFoundError):
                    yield prefix + entry.name, entry.stat().st_size


def _on_s3(location: Location) -> Iterator[tuple[str, int]]:
    prefix = location.s3_prefix
    request = partial(location.call_s3, "list_objects_v2", Prefix=prefix, MaxKeys=_PAGE)
    page = location.patiently(request)
    while True:
        for found in page.get("Contents", ()):
            if not found["Key"].endswith("/"):
                yield found["Key"].removeprefix(prefix), found["Size"]
        if not page.get("IsTruncated"):
            return
        page = location.patiently(partial(request, ContinuationToken=page["NextContinuationToken"]))


def listing(location: Location) -> Iterator[tuple[str, int]]:
    """Keys and sizes. On a disk and on S3 they are never all in memory."""
    if location.is_local:
        return _on_disk(location.url)
    if location.is_s3:
        return _on_s3(location)
    folder = f"{location.path}/"
    found = location.patiently(lambda: location.filesystem.find(folder, detail=True))
    return ((path.removeprefix(folder), details["size"]) for path, details in found.items())


def names(location: Location) -> list[str]:
    """Of the objects and folders at the top."""
    if location.is_local:
        folder = Path(location.url)
        return [entry.name for entry in folder.iterdir()] if folder.is_dir() else []
    try:
        paths = location.patiently(lambda: location.filesystem.ls(location.path, detail=False))
    except FileNotFoundError:
        return []
    return [path.rstrip("/").rpartition("/")[2] for path in paths]


def _remove_page(location: Location, keys: Collection[str]) -> None:
    if location.is_s3 and len(keys) > 1:
        prefix = location.s3_prefix
        page = {"Objects": [{"Key": prefix + key} for key in keys], "Quiet": True}
        answer = location.call_s3("delete_objects", Delete=page)
        keys = [failed["Key"].removeprefix(prefix) for failed in answer.get("Errors", ())]
    for key in keys:
        with suppress(FileNotFoundError):
            location.filesystem.rm_file(f"{location.path}/{key}")


def remove(location: Location, keys: Iterable[str]) -> None:
    remaining = iter(keys)
    while page := list(itertools.islice(remaining, _PAGE)):
        location.patiently(partial(_remove_page, location, page))


def _remove_folder(folder: Path) -> None:
    if folder.is_symlink():
        folder.unlink()
    elif folder.is_dir():
        shutil.rmtree(folder)


def remove_folders(location: Location, names: Iterable[str]) -> None:
    for folder in map(location.child, names):
        if location.is_local:
            location.patiently(partial(_remove_folder, Path(folder.url)))
        else:
            remove(folder, (key for key, _ in listing(folder)))
