// Times that count from a title's first frame, as those of its cues, chapters and slides do.

import { seekTo } from "../controls/transport.js";
import { leadS } from "../page.js";
import { playhead } from "../playhead.js";

/** A seek to the very start of a frame may show the one before. */
const INTO_FRAME_S = 0.01;

/** @param {number} timeS */
export const goTo = (timeS) => seekTo(timeS + leadS() + INTO_FRAME_S);
export const titleTimeS = () => playhead.timeS - leadS() + INTO_FRAME_S;
