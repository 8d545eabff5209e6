"""`choki serve`."""

from enum import StrEnum
from typing import Annotated

import typer


class Clock(StrEnum):
    WALL = "wall"
    SIMULATED = "simulated"


def command(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
    database: Annotated[
        str | None, typer.Option(help="A URL, or a SQLite file. Default: a file in your data folder.")
    ] = None,
    clock: Annotated[Clock, typer.Option(help="simulated: each request says what time it is.")] = Clock.WALL,
    workers: Annotated[int, typer.Option(min=1, max=256, help="Processes that answer requests.")] = 1,
) -> None:
    """Runs the service. It migrates the database on start."""
    from service.server import serve
    from service.settings import read_settings

    serve(read_settings(database=database, clock=clock.value), host, port, workers)
