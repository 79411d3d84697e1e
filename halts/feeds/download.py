"""Fetches a list from a file or over HTTP, within limits of size and time."""

import time
from base64 import b64encode
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from http.client import HTTPException, InvalidURL
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import unquote_to_bytes, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from halts.errors import InputError
from halts.readers.stock_lists.kinds import MAX_LIST_BYTES, read_list_bytes

MAX_RETRY_AFTER_S = 86_400
# NYSE is reported to refuse a download without `Accept` and `Referer` headers. The keys are a list's name or host.
REFERERS = dict.fromkeys(("nyse-halts", "www.nyse.com"), "https://www.nyse.com/trade-halt")


class Refused(InputError):
    def __init__(self, message: str, retry_after_s: float, status: int) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s
        self.is_missing = (
            status == HTTPStatus.NOT_FOUND or HTTPStatus.MULTIPLE_CHOICES <= status < HTTPStatus.BAD_REQUEST
        )


def is_url(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


def public_name(source: str) -> str:
    """Return the source without a URL's login and query, which may hold secrets."""
    scheme, _, rest = source.partition("?")[0].partition("://")
    return f"{scheme}://{rest.rpartition('@')[2]}" if is_url(source) else source


class _SameHost(HTTPRedirectHandler):
    def redirect_request(self, req: Request, fp: Any, code: int, msg: str, headers: Any, newurl: str) -> Request | None:
        old, new = urlsplit(req.full_url), urlsplit(newurl)
        stays = new.hostname == old.hostname and new.scheme in (old.scheme, "https")
        request = super().redirect_request(req, fp, code, msg, headers, newurl) if stays else None
        if request and (login := req.get_header("Authorization")):
            request.add_unredirected_header("Authorization", login)
        return request


def fetch(source: str, timeout_s: float, name: str = "") -> bytes:
    return _download(source, timeout_s, name) if is_url(source) else read_list_bytes(Path(source))


def request_for(url: str) -> Request:
    parts = urlsplit(url)
    login, _, host = parts.netloc.rpartition("@")
    request = Request(parts._replace(netloc=host).geturl(), headers={"User-Agent": "halts"})
    if login:
        request.add_unredirected_header("Authorization", f"Basic {b64encode(unquote_to_bytes(login)).decode()}")
    return request


def _download(source: str, timeout_s: float, name: str) -> bytes:
    """Stop reading just past MAX_LIST_BYTES, which is enough for the list's parser to refuse the download."""
    deadline, data = time.monotonic() + timeout_s, bytearray()
    try:
        request = request_for(source)
        request.add_header("Accept", "*/*")
        if referer := REFERERS.get(name) or REFERERS.get(request.host):
            request.add_header("Referer", referer)
        with build_opener(_SameHost).open(request, timeout=timeout_s) as response:
            while len(data) <= MAX_LIST_BYTES and (chunk := response.read1(2**16)):
                data += chunk
                if time.monotonic() > deadline:
                    raise TimeoutError("timed out")
            if (response.length and len(data) <= MAX_LIST_BYTES) or response.status == HTTPStatus.PARTIAL_CONTENT:
                raise HTTPException("the response was cut short")
    except (ValueError, InvalidURL):  # These errors quote the whole URL, which may hold secrets.
        raise InputError(f"{public_name(source)}: not a valid URL") from None
    except HTTPError as error:
        wait_s = seconds_until(error.headers.get("Retry-After", ""))
        raise Refused(f"{public_name(source)}: {error}", wait_s, error.code) from None
    except (OSError, HTTPException) as error:
        raise InputError(f"{public_name(source)}: {error}") from None
    return bytes(data)


def seconds_until(retry_after: str) -> float:
    """Parse a Retry-After header, which holds either a number of seconds or a date."""
    try:
        when = parsedate_tz(retry_after)
        return max(0, min(mktime_tz(when) - time.time() if when else int(retry_after), MAX_RETRY_AFTER_S))
    except (ValueError, OverflowError):
        return 0
