"""How one service is set up. Each field can come from a CHOKI_ variable."""

from pathlib import Path
from typing import Any, Literal

from platformdirs import user_cache_path, user_data_path
from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from controller_core.errors import InvalidInput
from controller_core.therapy import ControllerName


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CHOKI_", env_ignore_empty=True)

    data_dir: Path = Field(default_factory=lambda: user_data_path("choki-loop"))
    cache_dir: Path = Field(default_factory=lambda: user_cache_path("choki-loop"))
    database: str | None = None
    clock: Literal["wall", "simulated"] = "wall"
    token: SecretStr | None = None
    deadline_s: float = Field(default=2.0, gt=0, le=60)
    database_wait_s: float = Field(default=5.0, gt=0, le=600)
    cached_patients: int = Field(default=2500, ge=1)
    # Compiled before /health says ready, together with the controllers of the stored patients.
    warm_up: tuple[ControllerName, ...] = ("adaptive",)
    # None keeps them all. Learning reads the commands of four weeks.
    keep_decisions_days: int | None = Field(default=None, ge=30, le=36_500)

    def database_url(self) -> str:
        if self.database is not None:
            return self.database
        return str(self.data_dir / "choki.db")


def read_settings(**given: Any) -> Settings:
    """From the environment and whatever is given and not None. A wrong variable is a user's mistake."""
    try:
        return Settings(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        raise InvalidInput(f"CHOKI_{first['loc'][0]}".upper(), first["msg"]) from None
    except SettingsError:
        raise InvalidInput("CHOKI_WARM_UP", 'must be a JSON list such as ["adaptive"]') from None
