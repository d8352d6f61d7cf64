"""Download a title's manifest, hints and weights between segments, in the time that the buffer can spare."""

import asyncio

from uprez_content.system.errors import UprezError
from uprez_player.receive.buffer import SegmentBuffer
from uprez_player.receive.errors import retry_after_s
from uprez_player.receive.segment_request import FetchContext
from uprez_player.receive.sidecars import DEADLINE_SHARE

SIDECAR_PATIENCE_S = 1.0


class SidecarLoader:
    def __init__(self, context: FetchContext) -> None:
        self._context = context
        self._delivery: asyncio.Future[None] | None = None
        """Hashing and parsing, in a thread. A seek does not end it."""

    async def load_due(self, buffer: SegmentBuffer, reserve_s: float) -> None:
        context, sidecars = self._context, self._context.stream.sidecars
        if self._delivery and not self._delivery.done():
            return
        sidecars.refresh(context.clock.now_s())
        while due := sidecars.due(buffer.level_s - reserve_s):
            try:
                async with context.clock.timeout(DEADLINE_SHARE * buffer.level_s):
                    body = await context.client.get(*due, SIDECAR_PATIENCE_S)
            except (TimeoutError, UprezError) as error:
                if isinstance(error, TimeoutError) or retry_after_s(error):
                    sidecars.postpone()
                    return
                sidecars.drop(str(error))
            else:
                self._delivery = asyncio.ensure_future(asyncio.to_thread(sidecars.deliver, body.data))
                await asyncio.shield(self._delivery)
                if due[0].span:  # one piece between two segments
                    return
