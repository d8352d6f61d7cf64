// The canvas: put the video's frame, the enhanced picture, or part of each on it.

import { FRAME_UNIT, PICTURE_UNIT, link } from "./network.js";

const COPY = `#version 300 es
precision highp float;
uniform sampler2D image;
uniform vec2 size;
out vec4 target;
// A texture holds its top row first, and the canvas its bottom row.
void main() { target = vec4(texture(image, vec2(gl_FragCoord.x, size.y - gl_FragCoord.y) / size).rgb, 1.0); }`;

export class Screen {
  #gl;
  #program;
  #image;
  #size;

  /** @param {WebGL2RenderingContext} gl */
  constructor(gl) {
    this.#gl = gl;
    this.#program = link(gl, COPY);
    this.#image = gl.getUniformLocation(this.#program, "image");
    this.#size = gl.getUniformLocation(this.#program, "size");
  }

  /** @param {number} width @param {number} height @param {number} plainShare From the left. */
  draw(width, height, plainShare) {
    const gl = this.#gl;
    gl.bindFramebuffer(gl.FRAMEBUFFER, null);
    if (gl.canvas.width !== width || gl.canvas.height !== height) Object.assign(gl.canvas, { width, height });
    const [columns, rows] = [gl.drawingBufferWidth, gl.drawingBufferHeight];
    const split = Math.round(columns * plainShare);
    gl.useProgram(this.#program);
    gl.uniform2f(this.#size, columns, rows);
    gl.viewport(0, 0, columns, rows);
    for (const [unit, left, right] of [
      [FRAME_UNIT, 0, split],
      [PICTURE_UNIT, split, columns],
    ]) {
      if (left === right) continue;
      gl.uniform1i(this.#image, unit);
      gl.scissor(left, 0, right - left, rows);
      gl.drawArrays(gl.TRIANGLES, 0, 3);
    }
  }
}
