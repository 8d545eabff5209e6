"""One patient of a test service, for the dashboard to show."""

import math

from service.access.tokens import Tokens
from service.store.store import Store
from tests.support.service import THERAPY, at, stamp


class Person:
    def __init__(self, client, name):
        self.client, self.name = client, name

    def __str__(self):
        return self.name

    def send(self, method, path, body=None, minute=0):
        response = self.client.request(
            method, path, params={"patient": self.name}, json=body, headers=at(minute)
        )
        assert response.is_success, response.text
        return response

    def get(self, path, **query):
        return self.client.get(path, params={"patient": self.name, **query}).json()

    def set_up(self, minute=-180, **changes):
        self.send("PUT", "/therapy", THERAPY | changes, minute)

    def read(self, minutes, glucose_at):
        readings = [{"time": stamp(minute), "glucose": glucose_at(minute)} for minute in minutes]
        return self.send("POST", "/cgm-reading", readings, max(minutes)).json()


def export(days, ended=-60 * 1440):
    """A table in local time that ends at that minute: a wave of glucose, 1.5 U/h, and three meals a day."""
    rows = ["time,glucose (mg/dL),carbs,bolus,basal (U/h)"]
    for minute in range(ended - days * 1440 + 5, ended + 1, 5):
        meal = "40,4" if minute % 480 == 0 else ","
        rows.append(f"{stamp(minute)[:19]},{160 + 40 * math.sin(minute / 76):.0f},{meal},1.5")
    return "\n".join(rows).encode()


def token_for(server, role, person):
    store = Store(server.database)
    try:
        return Tokens(store).create(role, person.name)[1]
    finally:
        store.close()
