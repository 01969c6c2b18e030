"""Settings, read from environment variables that start with `CVA_`."""

import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from cva_engine.core.cores import usable_cores

MAX_DOCUMENT_BYTES = 2**28
"""Of anything that is stored. Redis takes twice as much in one value, and drops a client that sends more."""


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "cva-greeks"


def _default_workers() -> int:
    # A worker spreads one block over several cores, so a worker for each core would only make them compete.
    return max(1, min(usable_cores() // 2, 8))


class Settings(BaseSettings):
    """docs/operations.md explains each one."""

    model_config = SettingsConfigDict(env_prefix="CVA_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True)

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 8000
    workers: NonNegativeInt = Field(default_factory=_default_workers)
    redis_url: SecretStr | None = None
    data_dir: Path = Field(default_factory=_default_data_dir)
    cache_dir: Path | None = None
    fsync: bool = False
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"

    api_keys: Annotated[list[SecretStr], NoDecode] = []
    allow_anonymous: bool = False

    result_ttl: PositiveInt = 3600
    batch_ttl: PositiveInt = 86400

    max_body_bytes: Annotated[int, Field(ge=1, le=MAX_DOCUMENT_BYTES)] = 64 * 2**20
    max_jobs: PositiveInt = 10_000
    max_batch_jobs: PositiveInt = 100_000
    max_stored_bytes: PositiveInt = 8 * 2**30
    requests_per_minute: PositiveInt = 30_000

    max_attempts: PositiveInt = 3
    heartbeat_timeout: Annotated[int, Field(ge=2)] = 10
    step_timeout: PositiveFloat = 1800
    drain_timeout: PositiveInt = 30

    @field_validator("api_keys", mode="before")
    @classmethod
    def _split(cls, keys: object) -> object:
        if not isinstance(keys, str):
            return keys
        found = [key.strip() for key in keys.split(",") if key.strip()]
        if not found or not all(key.isascii() and key.isprintable() for key in found):
            raise ValueError("a comma-separated list of keys in printable ASCII is expected")
        return found

    @field_validator("redis_url")
    @classmethod
    def _redis_scheme(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not url.get_secret_value().startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("it must start with redis://, rediss:// or unix://")
        return url

    def make_cache_dir(self) -> Path:
        """What is in this directory gets executed, so nobody else may write to it."""
        directory = (self.cache_dir or self.data_dir / "cache").expanduser()
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        return directory
