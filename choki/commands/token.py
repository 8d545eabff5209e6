"""`choki token`."""

import sys
from typing import Annotated

import typer

from controller_core.errors import InvalidInput
from service.access.roles import _MAY_REACH_ALL, DEFAULT_PATIENT, Role

command = typer.Typer(help="Makes, lists and revokes access tokens.", add_completion=False)
Database = Annotated[str | None, typer.Option(help="A URL, or a SQLite file. Default: the service's.")]


@command.command()
def create(
    role: Annotated[Role, typer.Option(help="What its holder may do.")],
    patient: Annotated[str | None, typer.Option(help=f"Whom it is for. Default: {DEFAULT_PATIENT}.")] = None,
    all_patients: Annotated[bool, typer.Option("--all-patients", help="For a viewer or an admin.")] = False,
    name: Annotated[str | None, typer.Option(help="Who holds it; recorded with therapy changes.")] = None,
    database: Database = None,
) -> None:
    """Prints a new token. Only its digest is stored, so it is shown this once."""
    from service.access.tokens import Tokens
    from service.store.store import Store

    if all_patients and patient is not None:
        raise InvalidInput("--all-patients", "cannot go with --patient; give one of them")
    if all_patients and role not in _MAY_REACH_ALL:
        raise InvalidInput("--all-patients", f"a {role} token belongs to one patient; give --patient")
    if not all_patients and patient is None:
        patient = DEFAULT_PATIENT
    with Store(database) as store:
        id_, secret = Tokens(store).create(role, patient, name)
        whom = "every patient" if patient is None else repr(patient)
        note = "" if patient is None or patient in store.patients() else " (who has no records yet)"
        print(f"Token {id_}: {role} for {whom}{note}, in {store.where}", file=sys.stderr)
    print(secret)


@command.command("list")
def list_(database: Database = None) -> None:
    """Shows every token but its secret."""
    from service.access.tokens import Tokens
    from service.store.store import Store
    from service.times import format_time

    with Store(database, create=False) as store:
        tokens = Tokens(store).listed()
    lines = [("id", "role", "patient", "made", "revoked", "name")]
    for token in tokens:
        made, revoked = (
            format_time(int(time_s)) if time_s else "-" for time_s in (token.created_s, token.revoked_s)
        )
        lines.append((token.id, token.role, token.patient or "(all)", made, revoked, token.name))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


@command.command()
def revoke(
    id_: Annotated[str, typer.Argument(metavar="ID", help="As choki token list shows it.")],
    database: Database = None,
) -> None:
    """Ends a token and its dashboard sessions. A running service refuses it from its next request."""
    from service.access.tokens import Tokens
    from service.store.store import Store

    with Store(database, create=False) as store:
        Tokens(store).revoke(id_)
    print(f"Token {id_} is revoked.")
