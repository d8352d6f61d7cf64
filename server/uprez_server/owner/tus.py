"""Resumable uploads: tus 1.0.0, with its creation, checksum and termination extensions."""

import asyncio
import base64
import contextlib
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import AsyncIterator, Callable
from pathlib import Path

import aiohttp
from aiohttp import web

from uprez_content.system.errors import InputError
from uprez_server.owner.storage import NoRoom, check_room
from uprez_server.owner.uploads import MAX_BYTES, TooLarge, Upload, Uploads, WrongKind

VERSION = "1.0.0"
ALGORITHMS = ("sha1", "sha256", "md5")
PIECE_TYPE = "application/offset+octet-stream"
MAX_METADATA_CHARACTERS = 8192
SILENCE_S = 60
CHECKSUM_MISMATCH = 460
STATUSES = {WrongKind: 415, TooLarge: 413, NoRoom: 507}


def _reply(status: int, text: str | None = None, **headers: object) -> web.Response:
    named = {name.replace("_", "-"): str(value) for name, value in headers.items()}
    return web.Response(status=status, text=text, headers={"Tus-Resumable": VERSION, **named})


def _number(request: web.Request, header: str) -> int:
    if not re.fullmatch("[0-9]{1,18}", request.headers.get(header, "")):
        raise InputError(f"{header} must be a number of bytes")
    return int(request.headers[header])


def _decoded(text: str) -> bytes:
    try:
        return base64.b64decode(text.strip(), validate=True)
    except ValueError:
        raise InputError("a header is not in Base64") from None


class Tus:
    def __init__(self, uploads: Uploads, cancel: Callable[[Upload], None], wake: Callable[[], None]) -> None:
        self._uploads = uploads
        self._cancel = cancel
        self._wake = wake
        self._writers: dict[str, web.Request] = {}
        """A request on a dead connection may wait for long, so any later request takes its place."""

    async def handle(self, request: web.Request, upload_id: str) -> web.Response:
        method = request.headers.get("X-HTTP-Method-Override", "") if request.method == "POST" else ""
        if (method := method or request.method) == "OPTIONS":
            abilities = {
                "Tus_Extension": "creation,checksum,termination",
                "Tus_Checksum_Algorithm": ",".join(ALGORITHMS),
            }
            return _reply(204, None, Tus_Version=VERSION, Tus_Max_Size=max(MAX_BYTES.values()), **abilities)
        if request.headers.get("Tus-Resumable") != VERSION:
            return _reply(412, f"this server speaks tus {VERSION}", Tus_Version=VERSION)
        try:
            if not upload_id:
                return await self._create(request) if method == "POST" else _reply(405, Allow="OPTIONS, POST")
            if (upload := self._uploads.find(upload_id)) is None:
                return _reply(404, "This upload was cancelled.")
            return await self._act(method, request, upload)
        except InputError as error:
            return _reply(STATUSES.get(type(error), 400), str(error))
        except OSError as error:
            return _reply(507, f"the server cannot write the file: {error.strerror}")

    async def _act(self, method: str, request: web.Request, upload: Upload) -> web.Response:
        self._writers.pop(upload.id, None)
        if method == "HEAD":
            metadata = {"Upload_Metadata": upload.metadata} if upload.metadata else {}
            offset = self._uploads.received_bytes(upload)
            return _reply(200, None, Upload_Offset=offset, Upload_Length=upload.size_bytes, **metadata)
        if method == "PATCH":
            return await self._patch(request, upload)
        if method == "DELETE":
            await asyncio.to_thread(self._cancel, upload)
            return _reply(204)
        return _reply(405, Allow="DELETE, HEAD, OPTIONS, PATCH")

    async def _create(self, request: web.Request) -> web.Response:
        size_bytes, header = _number(request, "Upload-Length"), request.headers.get("Upload-Metadata", "")
        if len(header) > MAX_METADATA_CHARACTERS or not header.isascii():
            raise InputError("Upload-Metadata is too long, or is not ASCII")
        pairs = (pair.strip().partition(" ") for pair in header.split(","))
        metadata = {key: _decoded(value).decode(errors="replace") for key, _, value in pairs}
        upload = await asyncio.to_thread(self._uploads.create, size_bytes, header, metadata)
        self._wake()
        # Relative, so that it holds behind a proxy.
        return _reply(201, Location=upload.id if request.path.endswith("/") else f"uploads/{upload.id}")

    async def _patch(self, request: web.Request, upload: Upload) -> web.Response:
        if request.content_type != PIECE_TYPE:
            return _reply(415, f"a piece must be sent as {PIECE_TYPE}")
        if (offset := _number(request, "Upload-Offset")) != self._uploads.received_bytes(upload):
            return _reply(409, "the upload has got to another offset")
        if (request.content_length or 0) > upload.size_bytes - offset:
            raise TooLarge("the piece goes past Upload-Length")
        algorithm, _, expected = request.headers.get("Upload-Checksum", "").partition(" ")
        if algorithm not in ("", *ALGORITHMS):
            raise InputError(f"the checksum must be one of {', '.join(ALGORITHMS)}")
        if upload.state != "uploading":
            return _reply(204, Upload_Offset=offset)
        self._writers[upload.id], path = request, self._uploads.path(upload)
        try:
            chunks = self._chunks(request, upload, upload.size_bytes - offset)
            if algorithm and not await _append_checked(path, chunks, algorithm, _decoded(expected)):
                return _reply(CHECKSUM_MISMATCH, "the piece does not match its checksum")
            if not algorithm:
                with path.open("ab") as file:
                    async for chunk in chunks:
                        file.write(chunk)
                        file.flush()
        finally:
            if self._writers.get(upload.id) is request:
                del self._writers[upload.id]
        if (offset := self._uploads.received_bytes(upload)) == upload.size_bytes:
            await asyncio.to_thread(self._finish, upload)
        return _reply(204, Upload_Offset=offset)

    async def _chunks(self, request: web.Request, upload: Upload, left_bytes: int) -> AsyncIterator[bytes]:
        """As much of the body as comes."""
        with contextlib.suppress(ConnectionError, TimeoutError, aiohttp.ClientPayloadError, web.RequestPayloadError):
            while chunk := await asyncio.wait_for(request.content.readany(), SILENCE_S):
                if self._writers.get(upload.id) is not request:
                    return
                if (left_bytes := left_bytes - len(chunk)) < 0:
                    raise TooLarge("the piece goes past Upload-Length")
                check_room(self._uploads.root, len(chunk))
                yield chunk

    def _finish(self, upload: Upload) -> None:
        with self._uploads.path(upload).open("r+b") as file:
            os.fsync(file.fileno())
        self._uploads.finish_if_whole(upload)
        self._wake()


async def _append_checked(path: Path, chunks: AsyncIterator[bytes], algorithm: str, expected: bytes) -> bool:
    digest = hashlib.new(algorithm, usedforsecurity=False)
    with tempfile.TemporaryFile(dir=path.parent) as piece:
        async for chunk in chunks:
            digest.update(chunk)
            piece.write(chunk)
        if digest.digest() != expected:
            return False
        piece.seek(0)
        with path.open("ab") as file:
            shutil.copyfileobj(piece, file)
    return True
