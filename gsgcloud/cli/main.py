"""The commands. Each imports what it needs when it runs, so that --help is quick."""

import itertools
import json
import os
import sys
import warnings
from typing import Annotated, Any

import typer

import gsgcloud
from gsgcloud.cli import options, serve
from gsgcloud.errors import GsgcloudError, GsgcloudWarning, InputError

_INPUTS = "A YAML or JSON spec, or an input file of GSG_GEN, sgsim or HYDRO_GEN."
_AGAIN = "run the same command again"

app = typer.Typer(
    help="Ensembles of Gaussian and sub-Gaussian random fields, made on Dask and stored in Zarr.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(serve.app, name="serve", hidden=True)


def _more(metavar: str, description: str, *names: str) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=description, rich_help_panel="More statistics"
    )


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gsgcloud {gsgcloud.__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
@options.with_shared_options("run the same command again, without --overwrite, to resume")
def generate(
    spec: Annotated[str, typer.Argument(metavar="SPEC", help=_INPUTS)],
    store: options.Store,
    realizations: Annotated[int | None, typer.Option(help="In place of the spec's.")] = None,
    seed: Annotated[int | None, typer.Option(help="In place of the spec's.")] = None,
    method: Annotated[
        str | None, typer.Option(help="auto, cascade, circulant, kl or sequential.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the ensemble in STORE.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print size, memory and core-hours; write nothing.")
    ] = False,
    stats_only: Annotated[
        bool, typer.Option("--stats-only", help="Store the mean and variance, and no realization.")
    ] = False,
    *,
    cluster: Any,
    storage: dict[str, Any],
) -> None:
    """Make an ensemble, resume it, or extend it to more realizations."""
    from gsgcloud.cli.generate import generate_ensemble

    changes = {
        "realizations": realizations,
        "seed": seed,
        "method": method,
        "stats_only": stats_only,
    }
    generate_ensemble(spec, changes, store, storage, cluster, overwrite, dry_run)


@app.command()
@options.with_shared_options(_AGAIN)
def stats(
    store: options.Store,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", help="Write to this store, not to the group stats."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the statistics in --output.")
    ] = False,
    allow_incomplete: Annotated[
        bool,
        typer.Option("--allow-incomplete", help="Take an unfinished store's whole realizations."),
    ] = False,
    statistics: Annotated[
        list[str] | None,
        _more(
            "NAMES",
            "Of skewness, kurtosis, covariance (the matrix), spatial, variogram, lag_covariance, "
            "increments, histogram.",
            "--statistics",
            "-s",
        ),
    ] = None,
    quantiles: Annotated[list[str] | None, _more("LEVELS", "Such as 0.05,0.5,0.95.")] = None,
    thresholds: Annotated[
        list[str] | None, _more("VALUES", "The probability of exceeding each.")
    ] = None,
    point: Annotated[
        list[str] | None, _more("X,Y,Z", "A map of the covariance with it; may be repeated.")
    ] = None,
    window: Annotated[
        str | None, _more("CELLS", "The covariance matrix of cells such as x=0:50,y=20:40.")
    ] = None,
    direction: Annotated[
        list[str] | None,
        _more("WAY", "Of the lags: an axis, an azimuth, or a step such as 2,-1; may be repeated."),
    ] = None,
    lags: Annotated[list[str] | None, _more("STEPS", "Such as 1,2,5,10.")] = None,
    bins: Annotated[str | None, _more("LOW:HIGH:COUNT", "Of the increments' histogram.")] = None,
    *,
    cluster: Any,
    storage: dict[str, Any],
) -> None:
    """Compute each cell's mean and variance over the realizations, and more on request."""
    from gsgcloud.cli.stats import Typed, reduce_ensemble

    typed = Typed(statistics, quantiles, thresholds, point, window, direction, lags, bins)
    reduce_ensemble(store, output, typed, storage, cluster, overwrite, allow_incomplete)


@app.command()
@options.with_shared_options(_AGAIN)
def verify(
    store: options.Store,
    repair: Annotated[bool, typer.Option("--repair", help="Make the bad ones again.")] = False,
    *,
    cluster: Any,
    storage: dict[str, Any],
) -> None:
    """Check that every chunk is present and intact, and name those that are not."""
    from gsgcloud.cli.verify import verify_ensemble

    verify_ensemble(store, repair, storage, cluster)


@app.command()
@options.with_shared_options(_AGAIN)
def info(
    store: options.Store,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    *,
    storage: dict[str, Any],
) -> None:
    """Show a store's spec, seed, progress, size and accuracy."""
    from gsgcloud.cli.info import as_text
    from gsgcloud.store.ensemble import EnsembleStore
    from gsgcloud.store.location import Location
    from gsgcloud.store.summary import summarise

    location = Location.of(store, storage)
    summary = summarise(EnsembleStore.open(location))
    print(json.dumps(summary, indent=2) if as_json else as_text(summary))


@app.command()
@options.with_shared_options(_AGAIN)
def convert(
    file: Annotated[str, typer.Argument(metavar="FILE", help=_INPUTS)],
    *,
    storage: dict[str, Any],
) -> None:
    """Print another program's input as a spec that gives the same values."""
    from gsgcloud.cli.convert import as_spec_text

    text = as_spec_text(file, storage)
    sys.stdout.buffer.write(text.encode())  # UTF-8, whatever the console's code page


@app.command()
@options.with_shared_options("no file was written")
def export(
    store: options.Store,
    destination: Annotated[
        str, typer.Argument(metavar="DEST", help="A file, if it has an extension, or a folder.")
    ],
    kind: Annotated[
        str,
        typer.Option(
            "--format",
            "-f",
            metavar="FORMAT",
            help="gsg_gen, gslib, hydrogen, multiscale, lncc, netcdf, vtk or npy.",
        ),
    ],
    realizations: Annotated[
        list[str] | None,
        typer.Option(
            "--realizations", "-r", metavar="INDICES", help="From 0, as in 3 or 0-9,20; or all."
        ),
    ] = None,
    statistics: Annotated[
        list[str] | None,
        typer.Option("--statistics", "-s", metavar="NAMES", help="Of mean, variance, covariance."),
    ] = None,
    variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="field, gaussian, coarse and so on.")
    ] = None,
    layout: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="gsg_gen: text, unformatted, matlab. hydrogen: matrix, columns."
        ),
    ] = None,
    titles: Annotated[
        bool, typer.Option("--titles", help="hydrogen: start each file with its title lines.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files of the same names.")
    ] = False,
    *,
    cluster: Any,
    storage: dict[str, Any],
) -> None:
    """Write realizations or statistics as files for another program."""
    from gsgcloud.cli.export import export_ensemble
    from gsgcloud.formats.export.request import Choices

    choices = Choices(realizations or [], statistics or [], variable, layout, titles)
    export_ensemble(store, destination, kind, choices, storage, cluster, overwrite)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    origin = "" if issubclass(category, GsgcloudWarning) else f"{category.__name__}: "
    print(f"warning: {origin}{message}", file=sys.stderr)


def _refuse_stray_secrets(arguments: list[str]) -> None:
    """Typer would print an unexpected argument."""
    for before, argument in itertools.pairwise(["", *arguments]):
        name, equals, _ = argument.partition("=")
        if equals and name in options.CREDENTIALS and before != "--storage-option":
            raise InputError(f"{name}=... needs a --storage-option of its own")


def main() -> None:
    """Exits with 0 when done, 1 on a failure while running, and 2 on bad input."""
    warnings.showwarning = _show_warning
    try:
        _refuse_stray_secrets(sys.argv[1:])
        app(prog_name="gsgcloud")
    except Exception as error:
        is_ours = isinstance(error, GsgcloudError)
        if os.environ.get("GSGCLOUD_DEBUG") and (error.__cause__ or not is_ours):
            raise
        print(f"error: {error if is_ours else options.unexpected(error, {})}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
