"""Settings, from LMM_* environment variables."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from platformdirs import user_data_path
from pydantic import ByteSize, Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from engine.payoffs.graph import MAX_EXPRESSIONS
from schemas.base import MAX_FORWARDS
from schemas.pricing import MAX_DEALS, MAX_PATHS
from service.core.machine import spare_memory_bytes, usable_cores

__all__ = ["Settings", "usable_cores"]

SHARED = "shared"  # the name that stands for all the keys that have none

_KEY_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,63}")  # it names a folder, on any file system
_SHARE_OF_SPARE_MEMORY = 0.7  # the rest is for the caches, the threads' stacks, and estimates that fall short
_LEAST_DEFAULT_MEMORY_BYTES = 128 << 20


def _default_memory_bytes() -> int:
    return max(int(_SHARE_OF_SPARE_MEMORY * spare_memory_bytes()), _LEAST_DEFAULT_MEMORY_BYTES)


class Settings(BaseSettings):
    """All that an operator can set. docs/operations.md says what each one means."""

    model_config = SettingsConfigDict(
        env_prefix="LMM_", env_ignore_empty=True, protected_namespaces=(), hide_input_in_errors=True
    )

    threads: int = Field(default_factory=usable_cores, ge=1, le=4096)
    model_dir: Path = Field(default_factory=lambda: user_data_path("lmm-pricer") / "models")
    api_keys: Annotated[list[SecretStr], NoDecode] = []
    named_keys: Annotated[dict[str, list[SecretStr]], NoDecode] = {}
    dask_scheduler: str | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    workers: int = Field(2, ge=1, le=256)
    queue: int = Field(64, ge=0, le=4096)
    timeout_seconds: float = Field(600, gt=0, le=1e6)
    transfer_idle_seconds: float = Field(30, gt=0, le=1e6)
    drain_seconds: float = Field(0, ge=0, le=3600)
    cache_entries: int = Field(32, ge=0)

    job_timeout_seconds: float | None = Field(None, gt=0, le=1e6)
    job_expiry_seconds: float = Field(24 * 3600, gt=0, le=1e9)
    model_expiry_seconds: float | None = Field(None, gt=0, le=1e9)

    max_body_bytes: int = Field(32 << 20, ge=1)
    max_memory_bytes: ByteSize = Field(default_factory=lambda: ByteSize(_default_memory_bytes()), ge=1)
    max_result_bytes: ByteSize = Field(ByteSize(4 << 30), ge=1)
    max_nesting: int = Field(32, ge=1, le=200)
    max_deals: int = Field(MAX_DEALS, ge=1, le=MAX_DEALS)
    max_periods: int = Field(5_000_000, ge=1)
    max_operations: int = Field(MAX_EXPRESSIONS, ge=1, le=MAX_EXPRESSIONS)
    max_sensitivities: int = Field(10_000_000, ge=1)
    max_quotes: int = Field(20_000, ge=1)
    max_forwards: int = Field(MAX_FORWARDS, ge=1, le=MAX_FORWARDS)
    max_factors: int = Field(MAX_FORWARDS, ge=1, le=MAX_FORWARDS)
    max_steps: int = Field(100_000, ge=1)
    max_paths: int = Field(MAX_PATHS, ge=2, le=MAX_PATHS)
    max_work: float = Field(1e13, gt=0)

    @field_validator("api_keys", mode="before")
    @classmethod
    def _split_keys(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        keys = value.replace(",", " ").split()
        if not keys or not value.isascii():  # a slip here must not leave the service open
            raise ValueError("LMM_API_KEYS is one or more ASCII keys, with commas between them")
        return keys

    @field_validator("named_keys", mode="before")
    @classmethod
    def _split_named_keys(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        keys: dict[str, list[str]] = {}
        for pair in value.replace(",", " ").split() or [""]:
            name, _, key = pair.partition(":")
            keys.setdefault(name, []).append(key)
        return keys

    @model_validator(mode="after")
    def _check_named_keys(self) -> Self:
        """Checks the named keys. No message quotes them, since a key may stand where a name was meant."""
        owners = {key.get_secret_value(): SHARED for key in self.api_keys}
        for name, keys in self.named_keys.items():
            texts = [key.get_secret_value() for key in keys]
            if not _KEY_NAME.fullmatch(name) or name == SHARED or not all(text and text.isascii() for text in texts):
                raise ValueError(
                    "LMM_NAMED_KEYS is one or more of NAME:KEY, with commas between them. A key is ASCII. A name is up "
                    f"to 64 lower-case letters, digits, - and _, and is not '{SHARED}'"
                )
            if any(owners.setdefault(text, name) != name for text in texts):
                raise ValueError("A key in LMM_NAMED_KEYS has two names, or is in LMM_API_KEYS too. Give each its own")
        return self

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value
