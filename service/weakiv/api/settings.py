"""The server's settings, read from `WEAKIV_*` variables. docs/deployment.md explains each."""

import os
from dataclasses import fields
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, DirectoryPath, Field, NonNegativeInt, PositiveFloat, PositiveInt, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from weakiv.api.workers.machine import available_cpus, available_memory
from weakiv.limits import MIB, Limits, amount

_PROCESS_BYTES = 200 * MIB


def _split(value: object) -> object:
    if not isinstance(value, str):
        return value
    items = [item.strip() for item in value.split(",") if item.strip()]
    if value and not items:  # an operator who meant to set keys must not get an open server
        raise ValueError("it holds only commas or spaces; give a value or leave it empty")
    return items


def _memory_for_each_worker(settings: dict[str, Any]) -> int:
    workers: int = settings.get("workers", 1)
    share = (available_memory() - (workers + 2) * _PROCESS_BYTES) // workers
    return min(Limits.max_memory_bytes, max(share, 256 * MIB))


CommaSeparated = Annotated[list[str], NoDecode, BeforeValidator(_split)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="WEAKIV_", env_ignore_empty=True, allow_inf_nan=False)

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    workers: PositiveInt = Field(default_factory=lambda: min(available_cpus(), 8))
    threads: PositiveInt | None = None
    api_keys: CommaSeparated = Field(default=[], repr=False)
    cors_origins: CommaSeparated = []
    log_level: Literal["info", "warning", "error"] = "info"
    temp_dir: DirectoryPath | None = None
    max_queue: NonNegativeInt = 16
    max_small_queue: NonNegativeInt = 256
    max_seconds: PositiveFloat = 600
    read_timeout: PositiveFloat = 30

    max_body_bytes: PositiveInt = Limits.max_body_bytes
    max_upload_bytes: PositiveInt = Limits.max_upload_bytes
    max_expanded_bytes: PositiveInt = Limits.max_expanded_bytes
    max_json_depth: Annotated[int, Field(ge=1, le=100)] = Limits.max_json_depth
    max_rows: PositiveInt = Limits.max_rows
    max_columns: PositiveInt = Limits.max_columns
    max_instruments: PositiveInt = Limits.max_instruments
    max_variants: PositiveInt = Limits.max_variants
    max_endogenous: PositiveInt = Limits.max_endogenous
    max_formula_length: PositiveInt = Limits.max_formula_length
    max_batch: PositiveInt = Limits.max_batch
    max_draws: PositiveInt = Limits.max_draws
    max_jackknife_rows: PositiveInt = Limits.max_jackknife_rows
    max_memory_bytes: PositiveInt = Field(default_factory=_memory_for_each_worker)
    max_work: PositiveFloat = Limits.max_work

    @field_validator("max_queue", "max_small_queue", *(field.name for field in fields(Limits)), mode="before")
    @classmethod
    def _as_people_write_numbers(cls, value: object) -> object:
        return amount(value)

    @field_validator("log_level", mode="before")
    @classmethod
    def _in_any_case(cls, value: object) -> str:
        level = str(value).strip().lower()
        return {"debug": "info", "warn": "warning", "critical": "error"}.get(level, level)

    @field_validator("cors_origins")
    @classmethod
    def _as_browsers_send_them(cls, origins: list[str]) -> list[str]:
        return [origin.rstrip("/").lower() for origin in origins]

    @property
    def limits(self) -> Limits:
        return Limits(**{field.name: getattr(self, field.name) for field in fields(Limits)})

    @property
    def threads_per_worker(self) -> int:
        return self.threads or max(1, available_cpus() // self.workers)


def unknown_variables() -> list[str]:
    """`WEAKIV_*` variables that are no setting, such as a misspelt `WEAKIV_API_KEYS`."""
    known = {f"WEAKIV_{name.upper()}" for name in Settings.model_fields}
    return sorted(name for name in os.environ if name.startswith("WEAKIV_") and name not in known)
