"""GSG_GEN's set of files."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsgcloud.formats import yaml_spec
from gsgcloud.formats.export import matrices
from gsgcloud.formats.export.destination import File
from gsgcloud.formats.export.numbers import COORDINATE, centres, formatted, in_three_dimensions
from gsgcloud.formats.export.request import Request
from gsgcloud.formats.export.series import PIECE_VALUES, Series
from gsgcloud.model.grid import Grid
from gsgcloud.model.options import GsgGenFiles
from gsgcloud.model.transforms import SubGaussian

_LAYOUTS = {
    "text": (".out", matrices.write_text),
    "unformatted": (".bin", matrices.write_unformatted),
    "matlab": (".mat", matrices.write_matlab),
}
_STEMS = {"fields": "{}_Fields", "mean": "Mean_{}", "variance": "Var_{}", "covariance": "Cov_{}"}
_USUAL = GsgGenFiles(mean="text", variance="text", fields="matlab")  # as in its manual's example


def _letters(request: Request) -> dict[str, str]:
    """G or Y, for each variable that is written."""
    final = "Y" if request.spec.transform else "G"
    if request.choices.variable:
        return {request.variable: "G" if "gaussian" in request.variable else final}
    has_both = final == "Y" and request.spec.output.keep_gaussian
    return {"gaussian": "G", "field": "Y"} if has_both else {"field": final}


def _layouts(request: Request) -> dict[str, str]:
    """Of each kind of file that is wanted."""
    choices, output = request.choices, request.spec.output
    recorded = (output.gsg_gen_files or _USUAL).model_dump(exclude_none=True)
    usual = {"covariance": "text", **_USUAL.model_dump(exclude_none=True), **recorded}
    chosen = [*["fields"] * bool(request.realizations), *request.statistics]
    kinds = chosen if choices.realizations or choices.statistics else recorded
    return {kind: choices.layout or usual[kind] for kind in kinds}


def _matrix(name: str, series: Series) -> matrices.Matrix:
    if series.statistic == "covariance":
        return matrices.Matrix(
            name, series.shape[1], series.shape[0], partial(series.rows, 0), is_symmetric=True
        )

    def grids() -> Iterator[Iterable[NDArray[Any]]]:
        return ((values for _, values in series.pieces(index)) for index in series.indices)

    return matrices.Matrix(name, series.size, len(series.indices), grids, is_symmetric=False)


def _write_grid(grid: Grid, path: Path) -> None:
    pattern = " ".join([COORDINATE] * 3) + "\n"
    with path.open("w") as file:
        for start in range(0, grid.size, PIECE_VALUES):
            cells = np.arange(start, min(start + PIECE_VALUES, grid.size))
            file.write(formatted(pattern, *centres(grid, cells)))


def _write_log(request: Request, names: list[str], path: Path) -> None:
    log = {"files": names, "exported": request.summary, **request.ensemble.metadata}
    path.write_text(f"# {request.title}\n{yaml_spec.dump(log)}", "utf-8")


def files(request: Request) -> list[File]:
    step, made = request.spec.step(SubGaussian), []
    alpha = f"_alpha_{step.alpha:.2f}" if step and step.alpha else ""
    for variable, letter in _letters(request).items():
        for kind, layout in _layouts(request).items():
            stem, (extension, write) = _STEMS[kind].format(letter), _LAYOUTS[layout]
            matrix = _matrix(stem, request.series(variable, None if kind == "fields" else kind))
            matrices.check_size(matrix, layout)
            made.append(File(stem + alpha * (letter == "Y") + extension, partial(write, matrix)))
    made.append(File("Grid.out", partial(_write_grid, in_three_dimensions(request.grid))))
    return [*made, File("Debug.out", partial(_write_log, request, [file.name for file in made]))]
