"""The service's settings. A settings file uses the field names as its keys."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from halts.store.keys import DEFAULT_NAMESPACE

MAX_KEEP_DAYS = 36_500

Port = Annotated[int, Meta(ge=0, le=65535)]
ClockKind = Literal["wall", "events"]
LogFormat = Literal["json", "text"]
LogLevel = Literal["debug", "info", "warning", "error"]


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    redis: str | None = None
    redis_port: Port | None = None
    data_dir: str | None = None
    keep_archives: Annotated[int, Meta(ge=1, le=MAX_KEEP_DAYS)] | None = None
    compress_archives: bool = False
    namespace: str = DEFAULT_NAMESPACE
    clock: ClockKind = "wall"
    start_at: str | None = None
    feed: list[str] = []
    contracts: list[str] = []
    stocks: list[str] = []
    stale_after: list[str] = []
    webhook: str | None = None
    rules: str | None = None
    dashboard: bool = True
    host: str = "127.0.0.1"
    port: Port | None = None
    allowed_hosts: list[str] = []
    log_format: LogFormat | None = None
    log_level: LogLevel = "info"

    @property
    def is_live(self) -> bool:
        """Whether the service follows the real market, as opposed to a rehearsal or a drill."""
        return self.clock == "wall" and self.start_at is None
