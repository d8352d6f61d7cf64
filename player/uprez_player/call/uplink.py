"""The sender's side of a connection: what the receiver has asked for, and how much the link will take."""

import math
import time
from collections import deque
from dataclasses import replace

from uprez_content.networks.file import Model
from uprez_content.variants.call.protocol import REPORTED, STILL_RECEIVING, Kind, Message
from uprez_player.call.congestion import CongestionController
from uprez_player.call.connection import Connection
from uprez_player.call.model_transfer import ModelUpload

PROBE_BYTES = (700, 2_100, 6_300, 19_000, 57_000)
PROBE_S = 0.15
"""Probes grow until one takes this long. If none does, the link is too fast to matter."""
PROBE_TIMEOUT_S = 3.0
KEEPALIVE_S = 0.5
PADDING_BYTES = (100, 8_000)


class Uplink:
    def __init__(self, connection: Connection, model: Model | None) -> None:
        self.controller = CongestionController()
        self.hello: Message | None = None
        """The receiver's latest. None until there is a receiver."""
        self.timing: Message | None = None
        """For each receiver that joins, once the source has begun."""
        self.upload: ModelUpload | None = None
        self.wants_keyframe = self.ended = False
        self.model_bytes = 0
        self._connection, self._model = connection, model
        self._is_probed = False
        self._deferred: deque[Message] = deque()
        self._paddings, self._next_frame, self._sent_s = 0, 0, 0.0

    @property
    def adapts(self) -> bool:
        """Whether the receiver and the relay both speak protocol 2, so that reports come."""
        return self.hello is not None and min(self.hello.number, self._connection.version) >= 2

    @property
    def takes_vp9(self) -> bool:
        return self.hello is not None and self.hello.number >= 2

    def send(self, message: Message) -> None:
        if message.kind.version == 1 or self.adapts:
            self._connection.send(message)
        if message.is_video:
            self._next_frame = message.number + 1
        if message.kind in REPORTED and self.adapts:
            self._sent_s = time.monotonic()
            self.controller.on_sent((bytes([message.kind]), message.number), message.wire_bytes, self._sent_s)

    def may_send_frame(self) -> bool:
        if self.controller.may_send(time.monotonic()):
            return True
        if time.monotonic() - self._sent_s > KEEPALIVE_S:  # if all that was in flight is lost, no report would come
            self.send(self._padding(0))
        return False

    def fill(self, wants_more: bool) -> None:
        """Use what is spare for the model or, if the sender `wants_more`, to find out whether the link has it."""
        spare_bytes = self.controller.spare_bytes(time.monotonic())
        if self.upload and (part := self.upload.next_part(spare_bytes, time.monotonic())):
            self.send(part)
            self.model_bytes = max(self.model_bytes, part.number + len(part.payload))
        elif wants_more and spare_bytes >= PADDING_BYTES[0]:
            self.send(self._padding(int(min(spare_bytes, PADDING_BYTES[1]))))

    def listen(self, timeout_s: float = 0) -> None:
        while message := self._deferred.popleft() if self._deferred else self._connection.receive_feedback(timeout_s):
            timeout_s = 0
            self.wants_keyframe |= message.kind in (Kind.HELLO, Kind.KEYFRAME)
            self.ended |= message.kind == Kind.END and message.payload != STILL_RECEIVING
            if message.kind == Kind.REPORT:
                self.controller.on_report((message.payload, message.number), message.captured_s, message.created_s)
            elif message.kind == Kind.MODEL_HELD and self.upload:
                self.upload.on_held(message.number, message.created_s)
            elif message.kind == Kind.HELLO:
                self._greet(message)

    def _greet(self, hello: Message) -> None:
        self.hello = hello
        self.controller.restart()
        if not self.adapts:
            self.controller = CongestionController()
        elif not self._is_probed:
            self.controller, self._is_probed = CongestionController(self._probe(), time.monotonic()), True
        if self.timing:
            self.send(replace(self.timing, number=self._next_frame))
        if self._model is None or hello.payload == self._model.digest.encode():
            self.upload = None
        elif math.isinf(self.controller.rate_bps):
            self.send(Message(Kind.MODEL, data := self._model.to_bytes()))
            self.upload, self.model_bytes = None, self.model_bytes + len(data)
        elif self.upload is None:
            self.upload = ModelUpload(self._model.to_bytes(), time.monotonic())

    def _probe(self) -> float:
        """The link's capacity. A slow probe is repeated, since a pause at either end looks like a slow link."""
        for size_bytes in PROBE_BYTES:
            if (taken_s := self._time_padding(size_bytes)) >= PROBE_S:
                taken_s = min(taken_s, self._time_padding(size_bytes))
            if taken_s >= PROBE_S:
                return 8 * size_bytes / taken_s
        return math.inf

    def _time_padding(self, size_bytes: int) -> float:
        """How long after an empty message a padded one arrives. Latency delays both alike."""
        pair = self._padding(0, urgent=True), self._padding(size_bytes, urgent=True)
        for message in pair:
            self._connection.send(message)
        arrivals_s: dict[int, float] = {}
        while pair[1].number not in arrivals_s:
            reply = self._connection.receive_feedback(PROBE_TIMEOUT_S)
            if reply and reply.kind == Kind.REPORT:
                arrivals_s[reply.number] = reply.captured_s
            elif reply:
                self._deferred.append(reply)
            if reply is None or reply.kind == Kind.END:
                return PROBE_TIMEOUT_S
        return arrivals_s[pair[1].number] - arrivals_s.get(pair[0].number, -math.inf)

    def _padding(self, size_bytes: int, urgent: bool = False) -> Message:
        self._paddings += 1
        return Message(Kind.PADDING, bytes(size_bytes), urgent, self._paddings)
