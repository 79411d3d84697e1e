"""The routes for monitors: the probes and Prometheus's metrics."""

from fastapi import APIRouter, HTTPException, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from halts.web.hub import Hub
from halts.web.metrics import HubCollector
from halts.web.routes import openapi


def router(hub: Hub) -> APIRouter:
    routes = APIRouter()
    registry = CollectorRegistry()
    registry.register(HubCollector(hub))

    @routes.head("/healthz", include_in_schema=False)
    @routes.get("/healthz")
    async def healthz() -> dict[str, bool]:
        """This instance is running."""
        return {"ok": True}

    @routes.head("/readyz", include_in_schema=False)
    @routes.get("/readyz", responses=openapi.errors(_503="No fresh heartbeat."))
    async def readyz() -> dict[str, bool]:
        """Redis answers, and some instance leads and is up to date."""
        if hub.heartbeat is None:
            raise HTTPException(503, "no fresh heartbeat")
        return {"ok": True}

    @routes.head("/metrics", include_in_schema=False)
    @routes.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        """For Prometheus."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return routes
