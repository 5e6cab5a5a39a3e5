"""The instance's settings, read from NEXTSQUARE_* environment variables."""

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.errors import InvalidInput


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="NEXTSQUARE_", env_ignore_empty=True)

    database_url: str = "sqlite:///nextsquare.db"
    queue_url: str | None = None
    admin_key: SecretStr | None = None
    write_wait_seconds: float = Field(20, gt=0, le=3600)
    max_upload_bytes: int | None = Field(None, gt=0)


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = (f"NEXTSQUARE_{str(fault['loc'][0]).upper()}: {fault['msg']}." for fault in error.errors())
        raise InvalidInput(" ".join(faults)) from None
