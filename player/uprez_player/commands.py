"""Carry out the viewer's commands that reach beyond playback: rungs, subtitles and screenshots."""

import math

from uprez_player.playback.compositor import Composite
from uprez_player.playback.controls import Command, Controls
from uprez_player.playback.screenshot import Screenshots
from uprez_player.receive.receiver import Receiver
from uprez_player.source import Source
from uprez_player.subtitles import Subtitles


class Commands:
    def __init__(self, title: str, source: Source, subtitles: Subtitles, controls: Controls) -> None:
        self._source, self._subtitles, self._controls = source, subtitles, controls
        self._screenshots = Screenshots(title, controls)

    def carry_out(self, command: Command, shown: Composite, position_s: float) -> None:
        controls = self._controls
        if command is Command.SCREENSHOT:
            self._screenshots.save(shown.picture)
        elif command is Command.NEXT_SUBTITLES:
            controls.message, controls.subtitles = self._subtitles.select_next(), True
        elif command is Command.TO_LIVE_EDGE and self._source.live:
            controls.seek_to_s, controls.paused, controls.message = math.inf, False, "Back to the live edge"
        elif command is Command.NEXT_RUNG:
            controls.message = self._select_next_rung(position_s)

    def _select_next_rung(self, position_s: float) -> str:
        """Each rung in turn, and then ABR again. Playback goes on from the same frame, in the new rung."""
        source = self._source
        if not isinstance(source, Receiver) or len(source.rungs) == 1:
            return "This video has only one rung"
        names = [*(rung.name for rung in source.rungs), None]
        fixed = source.usable_rungs[0].name if len(source.usable_rungs) == 1 else None
        source.fix_rung(name := names[(names.index(fixed) + 1) % len(names)])
        self._controls.seek_to_s = position_s
        return f"Rung: {name or 'automatic'}"

    def close(self) -> None:
        self._screenshots.close()
