"""The yardstick of `speed`: a FastAPI route that commits one row, as durably as the service does."""

import sys
from datetime import datetime

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel
from sqlalchemy import Column, Double, MetaData, Table, insert

from service.store.database import connect, parse_url


class Reading(BaseModel):
    time: datetime
    glucose: float


def main(path: str, port: int) -> None:
    engine = connect(parse_url(path), 5.0, create=True)
    readings = Table("readings", MetaData(), Column("time_s", Double), Column("glucose", Double))
    readings.create(engine)
    statement, app = insert(readings), FastAPI()

    @app.post("/cgm-reading")
    def post(reading: Reading) -> dict[str, bool]:
        with engine.begin() as connection:
            connection.execute(statement, {"time_s": reading.time.timestamp(), "glucose": reading.glucose})
        return {"stored": True}

    uvicorn.run(app, host="127.0.0.1", port=port, access_log=False, log_level="warning")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
