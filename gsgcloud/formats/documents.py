"""From any supported file to a spec document, with the files that it names read in."""

from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

from pydantic import ValidationError

from gsgcloud.errors import InputError
from gsgcloud.formats import gsg_gen, yaml_spec
from gsgcloud.formats.lag_table import read_lag_table
from gsgcloud.formats.text import beside, read_text
from gsgcloud.model.base import as_sequence
from gsgcloud.model.grid import Grid
from gsgcloud.store.location import Location


def read_document(file: Location) -> dict[str, Any]:
    """The format is recognised by content, whatever the file is called."""
    text = read_text(file)
    try:
        return gsg_gen.parse(text) if gsg_gen.recognises(text) else yaml_spec.parse(text)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def with_files_read(document: Mapping[str, Any], source: Location | None) -> Mapping[str, Any]:
    """Relative paths start from `source`, or else from the working directory."""
    try:
        grid = Grid.model_validate(document["grid"])
        structures = as_sequence(document["covariance"])
    except (ValidationError, KeyError, TypeError):
        return document  # the spec's own check has the message

    def inlined(structure: Any) -> Any:
        if (
            not isinstance(structure, Mapping)
            or structure.get("model") != "tabulated"
            or "file" not in structure
        ):
            return structure
        if "values" in structure or not isinstance(structure["file"], str | PathLike):
            raise InputError("covariance: tabulated takes either values or the name of a file")
        url = beside(source.url if source else None, fspath(structure["file"]))
        file = Location.of(url, source.options if source else None)
        others = {key: value for key, value in structure.items() if key != "file"}
        return {**others, "values": read_lag_table(file, grid)}

    return {**document, "covariance": [inlined(structure) for structure in structures]}
