"""Settings, read from LAGWISE_* environment variables."""

import re
from typing import Literal, Self

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.common.errors import CannotStart


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="LAGWISE_", env_ignore_empty=True)

    database_url: str = Field("sqlite:///lagwise.db", repr=False)
    admin_key: SecretStr | None = None
    simulation_workers: int = Field(1, ge=1)
    simulation_nice: int = Field(19, ge=0, le=19)
    dask_scheduler: str | None = None
    path_prefix: str = ""
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("path_prefix")
    @classmethod
    def _as_path(cls, given: str) -> str:
        path = f"/{given.strip('/')}".removesuffix("/")
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", path, re.ASCII):
            raise ValueError("give a plain path, such as /lagwise")
        return path

    @classmethod
    def load(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            found = (f"LAGWISE_{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
            raise CannotStart(" ".join(found)) from error
