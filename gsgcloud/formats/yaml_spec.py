"""Specs in YAML or JSON."""

import json
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import yaml

from gsgcloud.errors import InputError
from gsgcloud.formats.text import number

if TYPE_CHECKING or not yaml.__with_libyaml__:
    from yaml import SafeLoader as _SafeLoader
else:  # many times as fast
    from yaml import CSafeLoader as _SafeLoader

MAX_VALUES = 2_000_000  # with every alias written out
MAX_DEPTH = 64

_TOO_MANY = f"it holds more than {MAX_VALUES:,} values"
_TOO_DEEP = f"it is nested too deeply; the limit is {MAX_DEPTH} levels"
_TAB_WIDTHS = (2, 4, 8)
# The keys whose texts are gsgcloud's own words, as opposed to names of files and columns.
_CHOICES = (
    "model",
    "pin",
    "transform",
    "type",
    "subordinator",
    "base",
    "name",
    "lower_tail",
    "upper_tail",
    "method",
    "kriging",
    "snap",
    "dtype",
    "statistics",
    "hydrogen_layout",
)
_INTEGER, _FLOAT = "tag:yaml.org,2002:int", "tag:yaml.org,2002:float"
_FORMS = {
    _INTEGER: re.compile(r"[-+]?[0-9][0-9_]*+$"),
    _FLOAT: re.compile(
        r"[-+]?(([0-9][0-9_]*+\.?[0-9]*+|\.[0-9]++)([eEdD][-+]?[0-9]++)?|\.(inf|Inf|nan|NaN))$"
    ),
}


def _unique(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    mapping: dict[Any, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"the key {key!r} is given twice")
        mapping[key] = value
    return mapping


class _Loader(_SafeLoader):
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
        """Repeated keys are sought first, since merging repeats those that it overrides."""
        pending, seen = [node], set()
        while pending:
            current = pending.pop()
            if current in seen or not isinstance(current, yaml.CollectionNode):
                continue
            seen.add(current)
            if isinstance(current, yaml.MappingNode):
                keys = (key.value for key, _ in current.value)
                _unique([(key, None) for key in keys if isinstance(key, Hashable)])
                pending += [part for pair in current.value for part in pair]
            else:
                pending += current.value
        return super().construct_document(node)

    def construct_real(self, node: yaml.ScalarNode) -> float:
        value = number(node.value)
        return self.construct_yaml_float(node) if value is None else value


class _Dumper(yaml.SafeDumper):
    """Quotes every text that `_Loader` would take for a number."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


for _tag, _form in _FORMS.items():
    _Loader.add_implicit_resolver(_tag, _form, list("-+.0123456789"))
    _Dumper.add_implicit_resolver(_tag, _form, list("-+.0123456789"))
_Loader.add_constructor(_INTEGER, lambda loader, node: int(node.value.replace("_", "")))
_Loader.add_constructor(_FLOAT, _Loader.construct_real)


def _check_size(text: str) -> None:
    """From the parser's events, so that nothing is built, and no alias is followed."""
    total, sizes = 0, dict[str, int]()
    unclosed: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.ScalarEvent):
            total += 1
        elif isinstance(event, yaml.AliasEvent):
            total += sizes.get(event.anchor or "", 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, total))
            total += 1
            if len(unclosed) > MAX_DEPTH:
                raise InputError(_TOO_DEEP)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = unclosed.pop()
            sizes[anchor or ""] = total - before
        if total > MAX_VALUES:
            raise InputError(_TOO_MANY)


def _load(text: str) -> Any:
    _check_size(text)
    return yaml.load(text, _Loader)


def _load_with_tabs(text: str) -> Any:
    """YAML forbids indenting with tabs, but their width seldom changes the meaning."""
    try:
        return _load(text)
    except yaml.MarkedYAMLError as error:
        readings = []
        for width in _TAB_WIDTHS if "\t" in text else ():
            try:
                readings.append(_in_lower_case(_load(text.expandtabs(width))))
            except yaml.MarkedYAMLError:
                continue
        if not readings:
            raise error
        if any(reading != readings[0] for reading in readings):
            raise InputError("its meaning depends on a tab's width; indent with blanks") from None
        return readings[0]


def _in_lower_case(document: Any) -> Any:
    """Its keys, and its choices among gsgcloud's words."""
    room = MAX_VALUES

    def folded(part: Any, path: tuple[Any, ...]) -> Any:
        nonlocal room
        if isinstance(part, str):
            is_choice = (path and path[-1] in _CHOICES) or "gsg_gen_files" in path
            return part.lower() if is_choice or path == ("conditioning", "variable") else part
        if not isinstance(part, list | dict) or path[-1:] == ("parameters",):  # scipy's names
            return part
        room -= 1
        if room < 0 or len(path) >= MAX_DEPTH:
            raise InputError(_TOO_MANY if room < 0 else _TOO_DEEP)
        if isinstance(part, list):
            inner = (*path, path[-1] if path else None)
            return [item if isinstance(item, float | int) else folded(item, inner) for item in part]
        keys = [key.lower() if isinstance(key, str) else key for key in part]
        pairs = zip(keys, part.values(), strict=True)
        return _unique([(key, folded(value, (*path, key))) for key, value in pairs])

    return folded(document, ())


def parse(text: str) -> Any:
    try:
        try:
            document = json.loads(text, object_pairs_hook=_unique)
        except json.JSONDecodeError:
            document = _load_with_tabs(text)
        return _in_lower_case(document)
    except yaml.MarkedYAMLError as error:
        if "nesting depth" in str(error.problem):  # libyaml's own limit, met while it looks ahead
            raise InputError(_TOO_DEEP) from None
        line = at = ""
        if mark := error.problem_mark:
            line = f"line {mark.line + 1}: "
            rest = [*text.split("\n", mark.line + 1), ""][mark.line][mark.column :]
            at = f", at {rest[0]!r}" if rest else ""
        hint = "; a Windows path takes single quotes" * (
            "quoted scalar" in str(error.context) and "\\" in text
        )
        raise InputError(f"{line}not valid YAML: {error.problem}{at}{hint}") from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None  # !!bool x


def dump(document: dict[str, Any]) -> str:
    return yaml.dump(
        document,
        Dumper=_Dumper,
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
        width=100,
    )
