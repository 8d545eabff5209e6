"""Erasing a patient for good."""

from sqlalchemy import delete, select

from service.store.store import Store
from service.store.tables import metadata, model_uses, models, patients, sessions, tokens


def erase(store: Store, patient: str) -> None:
    """Every row about the patient, their tokens, and each of their models that nobody else has used."""
    with store.write(patient) as write:
        connection, sqlite = write.connection, write.connection.dialect.name == "sqlite"
        if sqlite:  # or the records would stay readable in the file's free pages
            connection.exec_driver_sql("PRAGMA secure_delete=ON")
        own_tokens = select(tokens.c.digest).where(tokens.c.patient == patient)
        connection.execute(delete(sessions).where(sessions.c.token_digest.in_(own_tokens)))
        for table in reversed(metadata.sorted_tables):
            if "patient" in table.c:
                connection.execute(delete(table).where(table.c.patient == patient))
        connection.execute(delete(patients).where(patients.c.id == patient))
        connection.execute(delete(models).where(models.c.id.not_in(select(model_uses.c.model_id))))
    if sqlite:
        with store.connect() as connection:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
