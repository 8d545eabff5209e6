"""`choki backup`."""

from typing import Annotated

import typer


def command(
    destination: Annotated[
        str, typer.Argument(help="A new SQLite file, or an empty PostgreSQL database's URL.")
    ],
    database: Annotated[
        str | None, typer.Option(help="A URL, or a SQLite file. Default: the service's.")
    ] = None,
) -> None:
    """Copies a database safely while the service runs. To restore, copy the backup the same way."""
    from service.settings import read_settings
    from service.store.backup import back_up
    from service.store.database import parse_url, shown

    source = database or read_settings().database_url()
    back_up(source, destination)
    print(f"Copied {shown(parse_url(source))} to {shown(parse_url(destination))}")
