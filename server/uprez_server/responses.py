"""Answer a request for a file: conditions, ranges and compression (RFC 9110), at the pace of the client's link."""

import re
from collections.abc import Iterable

from aiohttp import hdrs, web

from uprez_server.files import File
from uprez_server.link.shaper import ShapedLink

COMMON_HEADERS = {
    "Access-Control-Allow-Origin": "*",
    "Access-Control-Expose-Headers": "Content-Length, Content-Range, ETag",
    "X-Content-Type-Options": "nosniff",
}
PRIVATE_HEADERS = {
    "Cache-Control": "private, no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Robots-Tag": "noindex, nofollow",
}
CONDITIONS = (hdrs.IF_MATCH, hdrs.IF_UNMODIFIED_SINCE, hdrs.IF_NONE_MATCH, hdrs.IF_MODIFIED_SINCE)


async def respond(
    request: web.BaseRequest, file: File, link: ShapedLink | None, is_private: bool = False
) -> web.StreamResponse:
    common = PRIVATE_HEADERS if is_private else COMMON_HEADERS
    if link:
        await link.wait_latency()
    headers = file.headers | common
    if is_private:
        headers["Cache-Control"] = "private, " + file.headers["Cache-Control"].removeprefix("public, ")
    span = _range(request, file) if "Range" in request.headers else None
    gzipped = file.gzipped if file.gzipped and span is None and _accepts_gzip(request) else None
    if gzipped:
        headers |= {"Content-Encoding": "gzip", "ETag": f'{headers["ETag"][:-1]}-gzip"'}
    if any(map(request.headers.__contains__, CONDITIONS)):
        if _precondition_fails(request, headers["ETag"], file.modified_s):
            return web.Response(status=412, headers=common)
        if _is_unchanged(request, headers["ETag"], file.modified_s):
            return web.Response(status=304, headers=headers)
    start, end = span or (0, len(gzipped) if gzipped else file.size_bytes)
    if span and start >= end:
        return web.Response(status=416, headers=common | {"Content-Range": f"bytes */{file.size_bytes}"})
    if span:
        headers["Content-Range"] = f"bytes {start}-{end - 1}/{file.size_bytes}"
    status = 206 if span else 200
    if link is None and file.body is not None:
        return web.Response(status=status, headers=headers, body=gzipped or file.body[start:end])
    response = web.StreamResponse(status=status, headers=headers)
    response.content_length = end - start
    try:
        await response.prepare(request)
        if request.method != "HEAD":
            await _send(response, [gzipped] if gzipped else file.blocks(start, end), link)
    except OSError:  # the player gave up, or the file is gone; a closed connection tells that the body is not whole
        response.force_close()
    return response


async def _send(response: web.StreamResponse, blocks: Iterable[bytes], link: ShapedLink | None) -> None:
    if link:
        async for part in link.pace(blocks):
            await response.write(part)
    else:
        for block in blocks:
            await response.write(block)


def _accepts_gzip(request: web.BaseRequest) -> bool:
    return bool(re.search(r"gzip(?!\s*;\s*q=0(\.0*)?\s*(,|$))", request.headers.get("Accept-Encoding", "")))


def _precondition_fails(request: web.BaseRequest, etag: str, modified_s: int) -> bool:
    """§13.2.2: If-Match, which takes no weak tag, overrides If-Unmodified-Since."""
    if "If-Match" in request.headers:
        tags = _entity_tags(request, "If-Match")
        return "*" not in tags and etag not in tags
    since = request.if_unmodified_since
    return since is not None and modified_s > since.timestamp()


def _entity_tags(request: web.BaseRequest, header: str) -> list[str]:
    """As they are written. A list may be spread over several lines of the header (§5.3)."""
    return re.findall(r'(?:W/)?"[^"]*"|\*', ",".join(request.headers.getall(header)))


def _is_unchanged(request: web.BaseRequest, etag: str, modified_s: int) -> bool:
    """§13.2.2: If-None-Match, when present, overrides If-Modified-Since."""
    if "If-None-Match" in request.headers:
        return any(tag.removeprefix("W/") in ("*", etag) for tag in _entity_tags(request, "If-None-Match"))
    since = request.if_modified_since
    return since is not None and modified_s <= since.timestamp()


def _range(request: web.BaseRequest, file: File) -> tuple[int, int] | None:
    """§14.2: a Range that is malformed, has several parts, or fails its If-Range is ignored."""
    match = re.fullmatch(r"bytes=([0-9]{0,18})-([0-9]{0,18})", request.headers.get("Range", ""))
    if not match or request.headers.get("If-Range") not in (None, file.headers["ETag"], file.headers["Last-Modified"]):
        return None
    first, last = match.groups()
    if not first:
        return (max(0, file.size_bytes - int(last)), file.size_bytes) if last else None
    if last and int(last) < int(first):
        return None
    return int(first), min(file.size_bytes, int(last) + 1) if last else file.size_bytes
