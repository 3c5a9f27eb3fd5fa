"""From any supported file to a spec document, with the files that it names read in."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike, fspath
from typing import Any

from pydantic import ValidationError

from gsgcloud.errors import InputError
from gsgcloud.formats import gsg_gen, yaml_spec
from gsgcloud.formats.lag_table import read_lag_table
from gsgcloud.formats.measurements import Reading, read_points, read_reference
from gsgcloud.formats.text import beside, read_text
from gsgcloud.model.base import as_sequence, named, suggestion
from gsgcloud.model.conditioning import Conditioning
from gsgcloud.model.grid import Grid
from gsgcloud.model.gridded import as_gridded, is_gridded
from gsgcloud.model.messages import explain
from gsgcloud.model.refinement import Refinement
from gsgcloud.store.location import Location, StorageOptions

_CONDITIONING_KEYS = ("data", *Reading.model_fields, *Conditioning.model_fields)


def read_document(file: Location) -> dict[str, Any]:
    """The format is recognised by content, whatever the file is called."""
    text = read_text(file)
    try:
        return gsg_gen.parse(text, file) if gsg_gen.recognises(text) else yaml_spec.parse(text)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _is_a(kind: str, key: str, part: Any) -> bool:
    return isinstance(part, Mapping) and part.get(key) == kind


def _reading(keys: dict[str, Any], path: str) -> Reading:
    """Takes its own keys out of `keys`."""
    try:
        return Reading(**{key: keys.pop(key) for key in Reading.model_fields if key in keys})
    except ValidationError as error:
        raise InputError(f"{path}.{explain(error)}") from None


@dataclass(frozen=True)
class _Reader:
    source: Location | None
    options: StorageOptions
    grid: Grid  # the fine one, with refinement

    def file(self, name: Any, path: str) -> Location:
        if not isinstance(name, str | PathLike):
            raise InputError(f"{path}: expected the name of a file")
        url = beside(self.source.url if self.source else None, fspath(name))
        return Location.of(url, self.options)

    def structure(self, given: Any) -> Any:
        if not _is_a("tabulated", "model", given) or "file" not in given:
            return given
        if "values" in given or not isinstance(given["file"], str | PathLike):
            raise InputError("covariance: tabulated takes either values or the name of a file")
        keys = dict(given)
        file = self.file(keys.pop("file"), "covariance")
        return {**keys, "values": read_lag_table(file, self.grid)}

    def transform(self, given: Any) -> Any:
        if not _is_a("normal_score", "type", given):
            return given
        keys = dict(given)
        if not isinstance(keys.get("reference"), str | PathLike):
            return given
        if "weights" in keys:
            raise InputError("transform: a reference file takes its weights from columns.weight")
        reading = _reading(keys, "transform")
        return {**keys, **read_reference(self.file(keys["reference"], "transform"), reading)}

    def gridded(self, given: Any, path: str) -> Any:
        if hasattr(given, "dims"):  # an xarray variable, whose axes may be in any order
            from gsgcloud.formats.rasters import aligned

            given = aligned(given, self.grid, path).values
        keys = as_gridded(given)
        if not isinstance(keys, Mapping) or "file" not in keys:
            return keys
        return {**keys, "file": self.file(keys["file"], path).url}

    def conditioning(self, given: Any, uses: tuple[str, ...]) -> Any:
        if not isinstance(given, Mapping):
            return given
        keys = dict(given)
        if unknown := next((key for key in keys if key not in _CONDITIONING_KEYS), None):
            hint = suggestion(unknown, _CONDITIONING_KEYS)
            raise InputError(f"conditioning: unknown key {unknown!r}; {hint}")
        if ("data" in keys) == ("points" in keys):
            raise InputError("conditioning: give either data, which is a file, or points")
        if keys.get("drift") is not None:
            keys["drift"], uses = (
                self.gridded(keys["drift"], "conditioning.drift"),
                (*uses, "drift"),
            )
        if "points" in keys:
            if stray := next((key for key in Reading.model_fields if key in keys), None):
                raise InputError(f"conditioning: {stray} applies to a data file, not to points")
            return keys
        file, reading = (
            self.file(keys.pop("data"), "conditioning.data"),
            _reading(keys, "conditioning"),
        )
        return {**keys, **read_points(file, reading, self.grid.long_axes, uses)}


def with_files_read(
    document: Mapping[str, Any], source: Location | None, options: StorageOptions = None
) -> Mapping[str, Any]:
    """Relative paths start from `source`, or else from the working directory.

    Gridded inputs may be of any size, so they only get their full paths.
    """
    try:
        grid, refinement = Grid.model_validate(document["grid"]), document.get("refinement")
        if refinement is not None:
            grid = Refinement.model_validate(refinement).resolved(grid).fine_grid(grid)
        reader = _Reader(source, options, grid)
        structures = as_sequence(document["covariance"])
    except (ValueError, KeyError, TypeError):
        return document  # the spec's own check has the message

    read = {**document, "covariance": [reader.structure(part) for part in structures]}
    uses: tuple[str, ...] = ()  # of the data's optional columns
    if document.get("transform") is not None:
        steps = [reader.transform(named(step)) for step in as_sequence(document["transform"])]
        read["transform"] = steps
        if any(_is_a("normal_score", "type", step) and "reference" not in step for step in steps):
            uses += ("weight",)
    if is_gridded(document.get("mean")):
        read["mean"], uses = reader.gridded(document["mean"], "mean"), (*uses, "trend")
    if isinstance(method := document.get("method"), Mapping):
        given = [key for key in ("drift", "secondary") if method.get(key) is not None]
        read["method"] = {
            **method,
            **{key: reader.gridded(method[key], f"method.{key}") for key in given},
        }
        uses += ("drift",) * ("drift" in given)
    if "conditioning" in document:
        read["conditioning"] = reader.conditioning(document["conditioning"], uses)
    return read
