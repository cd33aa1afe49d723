"""Settings, read from LAGWISE_* environment variables."""

import re
from typing import Literal, Self

from pydantic import Field, SecretStr, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.common.addresses import is_protected
from app.common.errors import CannotStart


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="LAGWISE_", env_ignore_empty=True)

    database_url: str = Field("sqlite:///lagwise.db", repr=False)
    admin_key: SecretStr | None = None
    simulation_workers: int = Field(1, ge=1)
    simulation_nice: int = Field(19, ge=0, le=19)
    dask_scheduler: str | None = None
    path_prefix: str = ""
    session_idle_minutes: float = Field(30, gt=0, le=720)
    public_url: str | None = None
    oidc_issuer: str | None = None
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None
    oidc_claim: str = "email"
    outbound_hosts: str = ""
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("path_prefix")
    @classmethod
    def _as_path(cls, given: str) -> str:
        path = f"/{given.strip('/')}".removesuffix("/")
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", path, re.ASCII):
            raise ValueError("give a plain path, such as /lagwise")
        return path

    @field_validator("public_url", "oidc_issuer")
    @classmethod
    def _as_address(cls, given: str | None) -> str | None:
        if given is not None and not is_protected(given):
            raise ValueError("give an address that starts with https://")
        return given

    @field_validator("oidc_client_id")
    @classmethod
    def _has_a_provider(cls, given: str | None, known: ValidationInfo) -> str | None:
        parts = given, known.data.get("oidc_issuer"), known.data.get("public_url")
        if any(parts[:2]) and not all(parts):
            raise ValueError("set this, LAGWISE_OIDC_ISSUER and LAGWISE_PUBLIC_URL together")
        return given

    @classmethod
    def load(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            found = (f"LAGWISE_{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
            raise CannotStart(" ".join(found)) from error
