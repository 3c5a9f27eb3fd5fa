"""The options that several commands share."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from gsgcloud.errors import InputError


def _cluster(description: str, **settings: Any) -> Any:
    return typer.Option(help=description, rich_help_panel="Cluster", show_default=False, **settings)


def _storage(name: str, description: str, **settings: Any) -> Any:
    return typer.Option(
        name, help=description, rich_help_panel="Storage", show_default=False, **settings
    )


Store = Annotated[
    str,
    typer.Argument(
        metavar="STORE", help="A Zarr store: a path, or a URL such as s3://bucket/run.zarr."
    ),
]
Workers = Annotated[int | None, _cluster("Local worker processes; by default one a core.", min=1)]
Scheduler = Annotated[str | None, _cluster("Use a running Dask scheduler.", metavar="ADDRESS")]
SchedulerFile = Annotated[
    Path | None, _cluster("Use the scheduler that wrote this file.", metavar="FILE")
]
EndpointUrl = Annotated[
    str | None, _storage("--endpoint-url", "An S3 server other than AWS.", metavar="URL")
]
Anon = Annotated[bool, _storage("--anon", "Use no credentials.")]
StorageOption = Annotated[
    list[str] | None,
    _storage("--storage-option", "Any fsspec option; may be repeated.", metavar="KEY=VALUE"),
]

# Text even when they look like numbers.
_CREDENTIALS = ("key", "secret", "token", "username", "password")


def _typed(name: str, value: str) -> Any:
    if name in _CREDENTIALS:
        return value
    try:
        return json.loads(value.lower() if value in ("True", "False") else value)
    except json.JSONDecodeError:
        return value


def storage_options(
    endpoint_url: str | None, anon: bool, pairs: list[str] | None
) -> dict[str, Any]:
    options = {}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not (name and equals):
            raise InputError("--storage-option takes KEY=VALUE")  # the text may be a secret
        options[name] = _typed(name, value)
    if endpoint_url:
        options["endpoint_url"] = endpoint_url
    if anon:
        options["anon"] = True
    return options
