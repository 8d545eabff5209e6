"""Readings, finger sticks, meals, boluses and deliveries."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Request, Response

from service.access.roles import Right
from service.context import Call, admission, needs
from service.http import answers, bodies, schemas
from service.http.answers import answer
from service.http.openapi import documented
from service.store.record import Kind, check, check_id
from service.store.store import unknown_patient

router = APIRouter(tags=["records"])
_STORED = answers.StoredRecord | list[answers.StoredRecord]
_admit_sensor = admission(Right.READINGS)


@router.post("/cgm-reading", openapi_extra=documented(answers.Command, schemas.ReadingBody, many=True))
async def post_reading(request: Request) -> Response:
    """Stores readings and gives the command in force. Only a fresh, newest one leads to a decision."""
    return await _post(await _admit_sensor(request), request, schemas.ReadingBody)


@router.post("/meter-reading", openapi_extra=documented(_STORED, schemas.MeterReadingBody, many=True))
async def post_meter_reading(request: Request, call: Annotated[Call, needs(Right.READINGS)]) -> Response:
    """A finger stick. It can cut insulin, and never raises it."""
    return await _post(call, request, schemas.MeterReadingBody)


@router.post("/meal", openapi_extra=documented(_STORED, schemas.MealBody, many=True))
async def post_meal(request: Request, call: Annotated[Call, needs(Right.MEALS)]) -> Response:
    """A meal may be entered late, or up to 12 hours ahead.

    After food with `treats_low`, basal is not raised for two hours.
    """
    return await _post(call, request, schemas.MealBody)


@router.post("/bolus", openapi_extra=documented(_STORED, schemas.BolusBody, many=True))
async def post_bolus(request: Request, call: Annotated[Call, needs(Right.BOLUSES)]) -> Response:
    """Reports insulin that was given. The service never orders a bolus."""
    return await _post(call, request, schemas.BolusBody)


@router.post("/delivery", openapi_extra=documented(_STORED, schemas.DeliveryBody, many=True))
async def post_delivery(request: Request, call: Annotated[Call, needs(Right.DELIVERIES)]) -> Response:
    """A rate that the pump really ran. Outside deliveries, the schedule is taken to have run.

    A later delivery ends an earlier one, so one of 0 minutes means a return to the schedule.
    """
    return await _post(call, request, schemas.DeliveryBody)


@router.post("/bolus/{id:path}/stop", openapi_extra=documented(answers.StoredRecord))
def stop_bolus(id: str, call: Annotated[Call, needs(Right.BOLUSES)]) -> Response:
    """Reports that an extended bolus was stopped just now. What it has given goes on counting.

    To report an earlier stop, post its `id` and `time` again with the duration and units that were given.
    """
    with call.change() as change:
        bolus = change.write.stop_bolus(check_id("id", id), change.now_s)
    return answer(answers.record_json(bolus))


@router.delete("/meal/{id:path}", status_code=204, openapi_extra=documented())
def delete_meal(id: str, call: Annotated[Call, needs(Right.MEALS)]) -> None:
    """It stops counting at once, and a resend does not bring it back."""
    _delete(call, "meal", id)


@router.delete("/bolus/{id:path}", status_code=204, openapi_extra=documented())
def delete_bolus(id: str, call: Annotated[Call, needs(Right.DELETE_BOLUSES)]) -> None:
    """It stops counting at once, and a resend does not bring it back."""
    _delete(call, "bolus", id)


async def _post(call: Call, request: Request, schema: type[schemas.RecordBody]) -> Response:
    body, running = await bodies.read_body(request), asyncio.get_running_loop()
    return await running.run_in_executor(call.service.writers, _store, call, body, schema)


def _store(call: Call, body: bytes, schema: type[schemas.RecordBody]) -> Response:
    items, in_array = bodies.one_or_many(body)
    records = []
    for index, item in enumerate(items):
        with bodies.at_index(index, in_array):
            records.append(bodies.parse(schema, item).record())
    with call.change() as change:
        if change.write.row.controller is None:
            raise unknown_patient(call.patient)
        for index, record in enumerate(records):
            with bodies.at_index(index, in_array):
                check(record, change.now_s)
        stored = change.write.add(records).records
    if schema is schemas.ReadingBody:
        return answer(answers.command_json(change.view.in_force()))
    documents = [answers.record_json(record) for record in stored]
    return answer(documents if in_array else documents[0])


def _delete(call: Call, kind: Kind, id_: str) -> None:
    with call.change() as change:
        change.write.remove(kind, check_id("id", id_))
