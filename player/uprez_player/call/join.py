"""A call that goes both ways: a sender and a receiver on one connection."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from uprez_content.networks.file import Model
from uprez_content.system.progress import Progress, silent
from uprez_content.variants.call.protocol import STILL_RECEIVING
from uprez_content.variants.face.codecs import CALL_CRF
from uprez_player.call.connection import Connection
from uprez_player.call.receiver import Received, Receiver, ReceiveSettings
from uprez_player.call.sender import Sender, Sent
from uprez_player.call.source import Source
from uprez_player.call.view import CallView


def join_call(
    url: str,
    token: str,
    source: Source,
    settings: ReceiveSettings,
    *,
    model: Model | None = None,
    crf: float = CALL_CRF,
    gray: bool = False,
    muted: bool = False,
    progress: Progress = silent,
) -> tuple[Sent, Received]:
    """Until either side hangs up, or both videos are over. `model` is this side's own generator."""
    with (
        contextlib.closing(Connection(url, token, "join")) as connection,
        contextlib.closing(CallView(settings.headless, has_self_view=True)) as view,
        contextlib.closing(Receiver(connection, view, settings)) as receiver,
        ThreadPoolExecutor(1, "call-sender") as pool,  # macOS lets only the main thread have a window
    ):
        sender = Sender(connection, source, model, crf, gray)
        sender.muted = view.controls.muted = muted
        sending, has_sent_all = pool.submit(sender.run), False
        try:
            with contextlib.suppress(KeyboardInterrupt):
                while not (view.controls.quit or receiver.hung_up or (has_sent_all and receiver.video_ended)):
                    progress(
                        "In the call" if sender.end_s or receiver.has_shown else "Waiting for the other side", 0, 0
                    )
                    receiver.step(sender.preview)
                    sender.muted = view.controls.muted
                    if sending.done() and not has_sent_all:
                        sending.result()
                        sender.say_goodbye(STILL_RECEIVING)
                        has_sent_all = True
        finally:
            sender.stopped = True
            sender.say_goodbye()
    return sender.summary(), receiver.summary()
