"""Settings, read from LAGWISE_* environment variables."""

import re
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.common.addresses import is_loopback, is_protected, parse_outbound_hosts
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
    def _normalize_path_prefix(cls, prefix: str) -> str:
        path = f"/{prefix.strip('/')}".removesuffix("/")
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", path, re.ASCII):
            raise ValueError("give a plain path, such as /lagwise")
        return path

    @field_validator("public_url", "oidc_issuer")
    @classmethod
    def _check_url_is_protected(cls, url: str | None) -> str | None:
        if url is not None and not is_protected(url):
            raise ValueError("give an address that starts with https://")
        return url

    @field_validator("oidc_client_id")
    @classmethod
    def _check_oidc_is_complete(cls, client_id: str | None, earlier: ValidationInfo) -> str | None:
        issuer = earlier.data.get("oidc_issuer")
        public_url = earlier.data.get("public_url")
        wants_oidc = client_id or issuer
        if wants_oidc and not (client_id and issuer and public_url):
            raise ValueError("set this, LAGWISE_OIDC_ISSUER and LAGWISE_PUBLIC_URL together")
        return client_id

    @field_validator("outbound_hosts")
    @classmethod
    def _check_outbound_hosts(cls, hosts: str) -> str:
        parse_outbound_hosts(hosts)  # It raises ValueError if they cannot be read.
        return hosts

    @field_validator("smtp_host")
    @classmethod
    def _check_smtp_host(cls, host: str | None) -> str | None:
        # One colon comes before a port, whereas an IPv6 address has several.
        if host and ("/" in host or host.count(":") == 1):
            raise ValueError("give the host alone, and its port in LAGWISE_SMTP_PORT")
        return host

    @field_validator("smtp_password")
    @classmethod
    def _check_smtp_password(
        cls, password: SecretStr | None, earlier: ValidationInfo
    ) -> SecretStr | None:
        if bool(password) != bool(earlier.data.get("smtp_user")):
            raise ValueError("set this and LAGWISE_SMTP_USER together")
        in_the_clear = earlier.data.get("smtp_security") == "none"
        if password and in_the_clear and not is_loopback(earlier.data.get("smtp_host") or ""):
            raise ValueError("it is sent only over TLS, so change LAGWISE_SMTP_SECURITY")
        return password

    @field_validator("smtp_from")
    @classmethod
    def _check_smtp_sender(cls, sender: str | None, earlier: ValidationInfo) -> str | None:
        if bool(sender) != bool(earlier.data.get("smtp_host")):
            raise ValueError("set this and LAGWISE_SMTP_HOST together")
        return sender

    @property
    def public_root(self) -> str:
        """Give the address at which browsers and other systems find the service.

        It is a path alone if LAGWISE_PUBLIC_URL is not set.
        """
        url = (self.public_url or "").rstrip("/")
        # The public URL may or may not end with the prefix already.
        if urlsplit(url).path.endswith(self.path_prefix):
            return url
        return url + self.path_prefix

    @classmethod
    def load(cls) -> Self:
        """Read the environment, and raise `CannotStart` with every setting that is wrong."""
        try:
            return cls()
        except ValidationError as error:
            mistakes = [as_mistake(details) for details in error.errors()]
            sentences = [
                f"LAGWISE_{mistake.field.upper()}: {mistake.detail}" for mistake in mistakes
            ]
            raise CannotStart(" ".join(sentences)) from error
