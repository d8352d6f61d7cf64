// The part of the engine that follows the link. A first visit on a thin link starts without it, on the lowest rung.

import { PictureSwitch } from "./picture-switch.js";
import { RungChooser } from "./rung-chooser.js";

/** @param {import("./mse-stream.js").MseStream} stream */
export const adaptationFor = (stream) => ({ chooser: new RungChooser(stream), picture: new PictureSwitch(stream) });
