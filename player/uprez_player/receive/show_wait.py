"""Wait for a show that has not begun. Its status file says so, on any web server and on a disk."""

import contextlib

from uprez_content.system.errors import StreamError, UprezError
from uprez_content.title.show_status import MAX_STATUS_BYTES, STATUS_NAME, ShowStatus
from uprez_player.receive.clock import Clock
from uprez_player.receive.errors import Cause, FetchError, cause_of, retry_after_s
from uprez_player.receive.hls.playlist import Resource, resolve
from uprez_player.receive.http import Client

POLL_S = 1.0


class NotBegunError(FetchError):
    def __init__(self, status_url: str, status: ShowStatus) -> None:
        super().__init__("the show has not begun", Cause.MISSING)
        self.status_url = status_url
        self.last_id = status.id


async def check_has_begun(client: Client, beside_url: str, has_stream: bool) -> None:
    """`beside_url` is of a file in the show's folder. A stream that is there while a show waits is the last show's."""
    status, url = None, resolve(beside_url, STATUS_NAME)
    with contextlib.suppress(UprezError):
        status = await _load(client, url)
    if status and status.state == "waiting" and (status.is_running or not has_stream):
        raise NotBegunError(url, status)


async def wait_for_show(client: Client, waiting: NotBegunError, clock: Clock) -> None:
    """Without limit, and through outages of the server."""
    while True:
        await clock.sleep(POLL_S)
        try:
            status = await _load(client, waiting.status_url)
        except FetchError as error:
            if cause_of(error) is Cause.MISSING:
                raise StreamError(f"the show can no longer be awaited: {error}") from error
            await clock.sleep(retry_after_s(error))
            continue
        if status.state in ("on", "away") or status.id != waiting.last_id:
            return
        if status.state != "waiting":
            raise StreamError("the show was called off before it began")


async def _load(client: Client, url: str) -> ShowStatus:
    return ShowStatus.from_bytes((await client.get(Resource(url), MAX_STATUS_BYTES, patience_s=0)).data)
