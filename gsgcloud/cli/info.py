"""`gsgcloud info`, as text."""

import textwrap
from typing import Any

import yaml
from rich.filesize import decimal

from gsgcloud.simulation.accuracy import Accuracy


def _by_dimension(lengths: dict[str, int]) -> str:
    return ", ".join(f"{dim} {length:,}" for dim, length in lengths.items())


def as_text(summary: dict[str, Any]) -> str:
    spec, accuracy = summary["spec"], summary["accuracy"]
    written = "unknown" if summary["chunks_written"] is None else f"{summary['chunks_written']:,}"
    reached = Accuracy(accuracy["covariance_error"], accuracy["variogram_error"])
    rows = {
        "store": summary["store"],
        "status": summary["status"],
        "progress": f"{written} of {summary['chunks_total']:,} chunks",
        "variables": f"{', '.join(summary['variables'])} ({spec['output']['dtype']})",
        "shape": _by_dimension(summary["sizes"]),
        "chunk": _by_dimension(spec["output"]["chunks"]),
        "size": decimal(summary["bytes"]),
        "seed": summary["seed"],
        "method": accuracy["method"],
        "accuracy": f"within {reached}",
        "stats": "yes" if summary["has_stats"] else "no",
    }
    shown = [
        {**part, "values": "(see --json)"} if "values" in part else part
        for part in spec["covariance"]
    ]
    listing = yaml.safe_dump(
        {**spec, "covariance": shown}, sort_keys=False, default_flow_style=None
    )
    lines = [f"{label:10} {value}" for label, value in rows.items()]
    return "\n".join([*lines, "spec", textwrap.indent(listing.rstrip(), "  ")])
