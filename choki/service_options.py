"""The options of the commands that talk to a running service, and the connection that they describe."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Option

from controller_core.errors import InvalidInput
from device_adapters.client import ServiceClient, ServiceError, is_local

SERVICE_HELP = "The service's address, such as http://127.0.0.1:8000."
Service = Annotated[str, Option(help=SERVICE_HELP, metavar="URL")]
Token = Annotated[str | None, Option(help="Better given as CHOKI_TOKEN, which other users cannot see.")]
TokenFile = Annotated[
    Path | None, Option(help="A file that holds the token.", show_default="a local service's admin token")
]
Scenario = Annotated[str, Option(help="A built-in scenario or a TOML file.")]
Seed = Annotated[int, Option(help="The same seed gives the same meals and sensor error.")]

_MAX_TOKEN_CHARACTERS = 4096
_REMEDIES = {
    None: ("--service", "check the address, and that choki serve is running"),
    401: ("--token", "give a token of this service, as CHOKI_TOKEN"),
    403: ("--token", "use one whose role and patient allow it"),
    404: ("--service", "check the address and the patient"),
}


@contextmanager
def connect(
    url: str, token: str | None, token_file: Path | None, patient: str | None
) -> Iterator[tuple[ServiceClient, str]]:
    """A client, and the service's clock: wall or simulated. A refusal that gets out is a user's mistake."""
    try:
        with ServiceClient(url, token or _read_token(url, token_file), patient) as client:
            identity = client.request("GET", "/session")
            if not isinstance(identity, dict) or "clock" not in identity:
                raise ServiceError(f"{client.url} does not answer as a choki service does")
            yield client, identity["clock"]
    except ServiceError as error:
        field, remedy = _REMEDIES.get(error.status, ("--service", "mend that and run it again"))
        raise InvalidInput(field, f"{error}; {remedy}") from None


def require_wall_clock(clock: str) -> None:
    if clock != "wall":
        raise InvalidInput(
            "--service", "is on a simulated clock, and a pump runs in real time; use --clock wall"
        )


def _read_token(url: str, path: Path | None) -> str:
    if path is None:
        from service.settings import read_settings

        path = read_settings().data_dir / "admin-token"
        # This machine's admin token is never offered to another machine.
        if not (is_local(url) and path.is_file()):
            raise InvalidInput(
                "--token", "is needed; give the service's token as CHOKI_TOKEN or --token-file"
            )
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_TOKEN_CHARACTERS)
    except OSError as error:
        raise InvalidInput("--token-file", f"cannot read {path} ({error.strerror}); check the name") from None
    # PowerShell's > writes UTF-16.
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
