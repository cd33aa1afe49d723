"""Settings, read from LAGWISE_* environment variables."""

import re
from typing import Literal, Self

from pydantic import Field, SecretStr, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.common.addresses import is_loopback, is_protected, listed_hosts
from app.common.errors import CannotStart
from app.common.requests.model import as_mistake
from app.common.requests.text import EmailAddress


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
    smtp_host: str | None = None
    smtp_port: int | None = Field(None, ge=1, le=65535)
    smtp_security: Literal["starttls", "tls", "none"] = "starttls"
    smtp_user: str | None = None
    smtp_password: SecretStr | None = None
    smtp_from: EmailAddress | None = None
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

    @field_validator("outbound_hosts")
    @classmethod
    def _as_hosts(cls, given: str) -> str:
        listed_hosts(given)
        return given

    @field_validator("smtp_host")
    @classmethod
    def _as_host(cls, given: str | None) -> str | None:
        if given and ("/" in given or given.count(":") == 1):
            raise ValueError("give the host alone, and its port in LAGWISE_SMTP_PORT")
        return given

    @field_validator("smtp_password")
    @classmethod
    def _is_kept_safe(cls, given: SecretStr | None, known: ValidationInfo) -> SecretStr | None:
        if bool(given) != bool(known.data.get("smtp_user")):
            raise ValueError("set this and LAGWISE_SMTP_USER together")
        in_the_clear = known.data.get("smtp_security") == "none"
        if given and in_the_clear and not is_loopback(known.data.get("smtp_host") or ""):
            raise ValueError("it is sent only over TLS, so change LAGWISE_SMTP_SECURITY")
        return given

    @field_validator("smtp_from")
    @classmethod
    def _has_a_server(cls, given: str | None, known: ValidationInfo) -> str | None:
        if bool(given) != bool(known.data.get("smtp_host")):
            raise ValueError("set this and LAGWISE_SMTP_HOST together")
        return given

    @property
    def public_root(self) -> str:
        """Where browsers and other systems find the service. A path alone, if that is not set."""
        return (self.public_url or "").rstrip("/").removesuffix(self.path_prefix) + self.path_prefix

    @classmethod
    def load(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            mistakes = map(as_mistake, error.errors())
            found = (f"LAGWISE_{each.field.upper()}: {each.detail}" for each in mistakes)
            raise CannotStart(" ".join(found)) from error
