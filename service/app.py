"""The HTTP application, put together."""

from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI

from service import dashboard, nightscout
from service._notify import routes as alerts
from service._notify.notifier import Notifier
from service.access.admin_token import admin_token
from service.access.guesses import Guesses
from service.access.tokens import Tokens
from service.context import Service
from service.cycle.learning import Learner
from service.cycle.loop import Loop
from service.cycle.nightly import Nightly
from service.http import openapi, problems
from service.http.observe import Observe
from service.metrics import Metrics
from service.routes import _pump, command, model, operations, patients, records, session, therapy
from service.settings import Settings
from service.store.store import Store

# Half of the database connections, so that the rest are free for reading.
WRITER_THREADS = 8


def create_app(settings: Settings | None = None) -> FastAPI:
    """Opens and migrates the database. Compiling begins when the application starts."""
    settings = settings or Settings()
    token = admin_token(settings)
    store = Store(settings.database_url(), wait_s=settings.database_wait_s)
    loop = Loop(store, settings, Metrics())

    app = FastAPI(
        title="choki-loop",
        version=version("choki-loop"),
        description="Sensors post glucose, people post meals and boluses, and a pump fetches its basal rate.",
        lifespan=_lifespan,
        openapi_url=None,  # served by `operations`; FastAPI's own pages load scripts from other hosts
        generate_unique_id_function=lambda route: route.name,
    )
    writers = ThreadPoolExecutor(WRITER_THREADS, "writer")
    app.state.service = Service(
        settings, store, loop, Learner(loop), Tokens(store, token), Guesses(), writers
    )
    app.state.controllers = sorted({*settings.warm_up, *store.controllers()})
    app.state.glances = {}
    app.state.notifier = Notifier(loop)
    app.openapi = lambda: openapi.document(app)  # type: ignore[method-assign]
    app.add_middleware(Observe, metrics=loop.metrics)
    problems.install(app)
    for routes in (records, command, _pump, therapy, model, patients, session, operations, nightscout):
        app.include_router(routes.router)
    app.include_router(alerts.router)
    dashboard.mount(app)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    service: Service = app.state.service
    for controller in app.state.controllers:
        service.loop.solver.compile(controller)
    nightly = Nightly(service.loop, service.learner)
    if service.settings.clock == "wall":
        nightly.start()
    app.state.notifier.start()
    try:
        yield
    finally:
        app.state.notifier.stop()
        nightly.stop()
        service.learner.close()
        service.writers.shutdown(cancel_futures=True)
        service.loop.solver.close()
        service.store.close()
