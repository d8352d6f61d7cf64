// How fast this GPU runs a network, found before any is fetched.

import { link } from "./network.js";
import { drawInto, finished } from "./targets.js";

/** Long enough to dwarf the wait for the GPU's answer. */
const PROBE_MS = 30;
const TAPS = 72;
/** As `webgl.py` counts a pass of four groups. */
const PIXEL_WORK = TAPS * (16 + 4 * 16);
const FIRST_SIDE = 16;
const MAX_SIDE = 1024;
const CONVOLUTION = `#version 300 es
precision highp float;
uniform highp sampler2D frame;
uniform mat4 weights[8];
out vec4 target;
void main() {
  vec4 a = vec4(0.0), b = a, c = a, d = a;
  for (int tap = 0; tap < ${TAPS}; tap++) {
    vec4 texel = texelFetch(frame, (ivec2(gl_FragCoord.xy) + tap) % textureSize(frame, 0), 0);
    int at = tap & 4;
    a += weights[at] * texel; b += weights[at + 1] * texel; c += weights[at + 2] * texel; d += weights[at + 3] * texel;
  }
  target = a * b + c * d;
}`;

/** @param {WebGL2RenderingContext} gl @returns {Promise<number>} Multiply-adds in a millisecond. */
export async function measureSpeed(gl) {
  const [program, draw] = [link(gl, CONVOLUTION), drawInto(gl)];
  const timeMs = async (/** @type {number} */ side) => {
    const started = performance.now();
    draw(program, side, side);
    await finished(gl);
    return Math.max(1, performance.now() - started);
  };
  await timeMs(1); // which compiles it
  let [best, longRuns] = [0, 0];
  // Whatever else the device does can only make a run slower, so one long run is not believed.
  for (let side = FIRST_SIDE; longRuns < 3 && side <= MAX_SIDE;) {
    const elapsedMs = await timeMs(side);
    best = Math.max(best, (side * side * PIXEL_WORK) / elapsedMs);
    if (elapsedMs > PROBE_MS) longRuns++;
    else side *= 2;
  }
  gl.deleteProgram(program);
  return best;
}
