"""A path or URL with its storage options, and failures there put in plain words."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import fsspec

from gsgcloud.errors import GsgcloudError, InputError

StorageOptions = Mapping[str, Any] | None

_SECRET_NAME = re.compile("key|secret|token|passw|auth|credential|connection_string", re.IGNORECASE)
_URL_SECRETS = re.compile(r"(?<=://)[^/@\s]+@|(?<=\w)\?[\w%-]+=[^\s\"']*")
_S3 = ("s3", "s3a")
_S3_ONLY = ("endpoint_url", "anon", "key", "secret", "token", "profile")


def with_home(path: str) -> str:
    return os.path.expanduser(path)  # noqa: PTH111 (pathlib's raises for an unknown user)


def _secrets(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str) and len(value) > 3 and _SECRET_NAME.search(name):
            yield value


@dataclass(frozen=True)
class Location:
    url: str = field(repr=False)
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, url: str | os.PathLike[str], options: StorageOptions = None) -> Self:
        if not isinstance(url, str | os.PathLike) or not os.fspath(url):
            raise InputError(f"expected a path or a URL, not {url!r}")
        url = os.fspath(url).removeprefix("file://")
        if url.startswith(("http://", "https://")):
            # One set of options serves all of a command's URLs, and those for S3 mean nothing here.
            options = {
                name: value for name, value in (options or {}).items() if name not in _S3_ONLY
            }
        if "://" in url:
            return cls(url.rstrip("/"), dict(options or {}))
        # Absolute, since workers have their own working directories.
        return cls(str(Path(with_home(url)).absolute()))

    def __str__(self) -> str:
        return self.redacted(self.url)

    @property
    def protocol(self) -> str:
        return self.url.partition("://")[0] if "://" in self.url else "file"

    @property
    def is_local(self) -> bool:
        return self.protocol == "file"

    @property
    def can_list(self) -> bool:
        return self.protocol not in ("http", "https")

    def child(self, name: str) -> Self:
        return replace(self, url=f"{self.url}/{name}")

    def check_writable(self) -> None:
        if not self.can_list:
            raise InputError(f"cannot write to {self}: HTTP is read-only")

    @property
    def storage_options(self) -> dict[str, Any]:
        # A cached listing would hide what other processes have written.
        return (
            {"use_listings_cache": False, **self.options}
            if self.protocol in _S3
            else dict(self.options)
        )

    @property
    def filesystem(self) -> Any:
        return (
            fsspec.filesystem("file")
            if self.is_local
            else fsspec.url_to_fs(self.url, **self.storage_options)[0]
        )

    @property
    def path(self) -> str:
        """As its filesystem spells it."""
        return self.url if self.is_local else str(fsspec.core.strip_protocol(self.url))

    @property
    def resolved(self) -> str:
        """Without links and `..`, for comparing places."""
        return os.path.realpath(self.url) if self.is_local else self.url

    def lies_in(self, other: "Location") -> bool:
        return f"{self.resolved}/".startswith(f"{other.resolved}/")

    def redacted(self, text: str) -> str:
        from_environment = {
            name: value for name, value in os.environ.items() if name.startswith("AWS_")
        }
        for secret in _secrets({**from_environment, **self.options}):
            text = text.replace(secret, "***")
        return _URL_SECRETS.sub("", text)

    def cause(self, error: BaseException) -> str:
        name, detail = type(error).__name__, getattr(error, "strerror", None) or str(error)
        if name in ("NoCredentialsError", "PartialCredentialsError"):
            return (
                "no credentials found; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "
                "or read anonymously (--anon)"
            )
        if isinstance(error, PermissionError) and not self.is_local:
            return self.redacted(f"access denied; check the credentials ({detail})")
        if isinstance(error, FileNotFoundError) and "bucket" not in detail:
            return "no such file or folder"
        return self.redacted(detail or name)

    @contextmanager
    def reporting(self, action: str, kind: type[GsgcloudError], remedy: str = "") -> Iterator[None]:
        """Storage libraries raise all sorts; the user gets one line, with no secret in it."""
        try:
            yield
        except GsgcloudError:
            raise
        except Exception as error:
            raise kind(f"cannot {action} {self}: {self.cause(error)}{remedy}") from None

    def check_bucket(self) -> None:
        if self.protocol in _S3:
            bucket, _, prefix = self.path.partition("/")
            try:
                self.filesystem.call_s3(
                    "list_objects_v2", Bucket=bucket, Prefix=f"{prefix}/", MaxKeys=1
                )
            except FileNotFoundError:
                raise InputError(f"{self}: the bucket {bucket!r} does not exist") from None
