"""Specs in YAML or JSON."""

import json
import re
from collections.abc import Hashable
from typing import Any

import yaml

from gsgcloud.errors import InputError

MAX_VALUES = 2_000_000  # with every alias written out


def _unique(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    mapping: dict[Any, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"the key {key!r} is given twice")
        mapping[key] = value
    return mapping


class _Loader(yaml.SafeLoader):
    """Scalars as in YAML 1.2: 1e-3 is a number, 010 is ten, and 1:30 and dates are text."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [
            (tag, form)
            for tag, form in resolvers
            if not tag.endswith(("int", "float", "timestamp"))
        ]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_document(self, node: yaml.Node) -> Any:
        pending = [node]
        for _ in range(MAX_VALUES):
            if not pending:
                return super().construct_document(node)
            current = pending.pop()
            if isinstance(current, yaml.MappingNode):
                _unique(
                    [
                        (key.value, None)
                        for key, _ in current.value
                        if isinstance(key.value, Hashable)
                    ]
                )
                pending += [part for pair in current.value for part in pair]
            elif isinstance(current, yaml.SequenceNode):
                pending += current.value
            if len(pending) > MAX_VALUES:
                break
        raise InputError(f"it holds more than {MAX_VALUES:,} values")


_INTEGER, _FLOAT = "tag:yaml.org,2002:int", "tag:yaml.org,2002:float"
_Loader.add_implicit_resolver(_INTEGER, re.compile(r"[-+]?[0-9][0-9_]*$"), list("-+0123456789"))
_Loader.add_implicit_resolver(
    _FLOAT,
    re.compile(r"[-+]?(([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|\.(inf|Inf|nan|NaN))$"),
    list("-+.0123456789"),
)
_Loader.add_constructor(_INTEGER, lambda loader, node: int(node.value.replace("_", "")))


def parse(text: str) -> dict[str, Any]:
    try:
        try:
            document = json.loads(text, object_pairs_hook=_unique)
        except json.JSONDecodeError:
            document = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{line}not valid YAML: {error.problem}") from None
    except RecursionError:
        raise InputError("it is nested too deeply") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, KeyError, AttributeError) as error:  # as from !!bool x
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    if not isinstance(document, dict):
        what = "empty" if document is None else "neither a YAML or JSON spec nor a GSG_GEN input"
        raise InputError(f"it is {what}")
    return document
