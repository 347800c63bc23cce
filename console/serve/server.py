"""The application, and running it beside the thread that keeps its database up to date."""

import asyncio
import gc
import sys
import threading
from importlib.metadata import version

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from ...connectors.listening import Listener
from . import api, page
from .database import Unavailable
from .parameters import RouteUndecoded
from .sources.source import Source

# A request gives up the interpreter about ten times, and each time waits this long for a busy thread to hand it back.
_SWITCH_S = 0.0002
_STOP_S = 3


def application(served: api.Served) -> FastAPI:
    async def unavailable(_request: Request, error: Exception) -> JSONResponse:
        return JSONResponse({"detail": served.source.problem or str(error)}, 503, {"Retry-After": "1"})

    # FastAPI's own pages for the description load their scripts from the internet.
    app = FastAPI(
        title="rfinfer",
        summary="Where tagged objects are, what they are packed in, and what happened to them.",
        version=version("rfinfer"),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        exception_handlers={Unavailable: unavailable, RequestValidationError: _wrong_parameters},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.served, app.state.views = served, page.Views(served)
    app.include_router(api.router)
    app.include_router(page.router)
    app.add_middleware(RouteUndecoded)
    return app


def favour_requests() -> None:
    """Set this process up so that its work on the database holds no request up for long."""
    sys.setswitchinterval(_SWITCH_S)
    # Else each full collection would go through all that has been imported.
    gc.freeze()


def serve(source: Source, listener: Listener, stale_s: float) -> None:
    """Until the listener is stopped, or the source fails in a way that waiting cannot mend."""
    app = application(api.Served(source, stale_s, lambda: listener.stopping))
    stop, failures = threading.Event(), list[Exception]()

    def follow() -> None:
        try:
            source.run(stop)
        except Exception as error:
            failures.append(error)
            while not stop.wait(0.1):
                listener.stop()

    follower = threading.Thread(target=follow, name="source", daemon=True)
    follower.start()
    try:
        asyncio.run(listener.serve(app))
    finally:
        stop.set()
        follower.join(_STOP_S)
    if failures:
        raise failures[0]


async def _wrong_parameters(_request: Request, error: RequestValidationError) -> JSONResponse:
    def cause(fault: dict[str, object]) -> object:
        return "this route has no such parameter" if fault["type"] == "extra_forbidden" else fault["msg"]

    return JSONResponse({"detail": "; ".join(f"{one['loc'][1]}: {cause(one)}" for one in error.errors())}, 422)
