// The textures that one network draws into, for one size of frame.

import { sleep } from "../page.js";
import { FEATURES_UNIT, SCRATCH_UNIT } from "./network.js";
import { TILE } from "./tiles.js";

/**
 * @typedef {import("./network.js").Network} Network
 * @typedef {import("./tiles.js").Rect} Rect
 */

/** It is read by whole texels, and is left bound. @param {WebGL2RenderingContext} gl @param {GLenum} kind @param {number} unit */
export function createTexture(gl, kind, unit) {
  const texture = gl.createTexture();
  gl.activeTexture(gl.TEXTURE0 + unit);
  gl.bindTexture(kind, texture);
  gl.texParameteri(kind, gl.TEXTURE_MIN_FILTER, gl.NEAREST);
  gl.texParameteri(kind, gl.TEXTURE_MAG_FILTER, gl.NEAREST);
  return texture;
}

/** Gives what runs a program on a target of its own, and returns that. @param {WebGL2RenderingContext} gl */
export function drawInto(gl) {
  const [texture, framebuffer] = [createTexture(gl, gl.TEXTURE_2D, SCRATCH_UNIT), gl.createFramebuffer()];
  /** @param {WebGLProgram} program @param {number} columns @param {number} rows */
  return (program, columns, rows) => {
    gl.activeTexture(gl.TEXTURE0 + SCRATCH_UNIT);
    gl.bindTexture(gl.TEXTURE_2D, texture);
    gl.texImage2D(
      gl.TEXTURE_2D,
      0,
      gl.RGBA8,
      columns,
      rows,
      0,
      gl.RGBA,
      gl.UNSIGNED_BYTE,
      new Uint8Array(4 * columns * rows),
    );
    gl.bindFramebuffer(gl.FRAMEBUFFER, framebuffer);
    gl.framebufferTexture2D(gl.FRAMEBUFFER, gl.COLOR_ATTACHMENT0, gl.TEXTURE_2D, texture, 0);
    gl.useProgram(program);
    gl.viewport(0, 0, columns, rows);
    gl.scissor(0, 0, columns, rows);
    gl.drawArrays(gl.TRIANGLES, 0, 3);
    return framebuffer;
  };
}

/** Waits, without blocking the page, until the GPU has done all that it was given. @param {WebGL2RenderingContext} gl */
export async function finished(gl) {
  const fence = gl.fenceSync(gl.SYNC_GPU_COMMANDS_COMPLETE, 0);
  gl.flush();
  if (!fence) return;
  while (gl.getSyncParameter(fence, gl.SYNC_STATUS) === gl.UNSIGNALED) await sleep(1);
  gl.deleteSync(fence);
}

export class Targets {
  #gl;
  #features;
  #picture;
  #framebuffers;

  /**
   * @param {WebGL2RenderingContext} gl @param {Network} network
   * @param {number} width @param {number} height @param {WebGLTexture} picture What its last pass draws into.
   */
  constructor(gl, network, width, height, picture) {
    this.#gl = gl;
    this.network = network;
    this.width = width;
    this.height = height;
    const [columns, rows] = network.sizeOf(network.passes[0], width, height);
    // Layers take turns with two array textures.
    this.#features = [0, 1].map(() => {
      const texture = createTexture(gl, gl.TEXTURE_2D_ARRAY, FEATURES_UNIT);
      gl.texStorage3D(gl.TEXTURE_2D_ARRAY, 1, network.format, columns, rows, network.groups);
      return texture;
    });
    this.#picture = picture;
    this.#framebuffers = network.passes.map((pass) => this.#framebufferFor(pass));
  }

  /** @param {import("./network.js").Pass} pass */
  #framebufferFor(pass) {
    const gl = this.#gl;
    const framebuffer = gl.createFramebuffer();
    gl.bindFramebuffer(gl.FRAMEBUFFER, framebuffer);
    const attachments = Array.from({ length: pass.blocks.length || 1 }, (_, slot) => gl.COLOR_ATTACHMENT0 + slot);
    if (pass === this.network.passes.at(-1)) {
      gl.framebufferTexture2D(gl.FRAMEBUFFER, gl.COLOR_ATTACHMENT0, gl.TEXTURE_2D, this.#picture, 0);
    } else {
      attachments.forEach((attachment, slot) =>
        gl.framebufferTextureLayer(
          gl.FRAMEBUFFER,
          attachment,
          this.#features[pass.layer % 2],
          0,
          pass.first_group + slot,
        ),
      );
    }
    gl.drawBuffers(attachments);
    if (gl.checkFramebufferStatus(gl.FRAMEBUFFER) !== gl.FRAMEBUFFER_COMPLETE) {
      throw new Error("the GPU has no room for a picture of this size");
    }
    return framebuffer;
  }

  /** What a pass draws for some tiles: left, top, columns and rows. @param {import("./network.js").Pass} pass @param {Rect} rect */
  regionOf(pass, [left, top, right, bottom]) {
    const { network, width, height } = this;
    const start = [left, top].map((edge) => edge * TILE);
    const size = network.sizeOf(
      pass,
      Math.min(right * TILE, width) - start[0],
      Math.min(bottom * TILE, height) - start[1],
    );
    return [
      ...start.map((edge) => (pass === network.passes.at(-1) ? edge * network.scale : edge / network.fold)),
      ...size,
    ];
  }

  /** @param {Rect} rect */
  workOf(rect) {
    return this.network.passes.reduce((sum, pass) => {
      const [, , columns, rows] = this.regionOf(pass, rect);
      return sum + pass.work * columns * rows;
    }, 0);
  }

  /** Makes a pass the one that draws. @param {number} index @param {number[]} toLuma @param {number} strength */
  bind(index, toLuma, strength) {
    const [gl, pass] = [this.#gl, this.network.passes[index]];
    const [columns, rows] = this.network.sizeOf(pass, this.width, this.height);
    gl.useProgram(pass.program);
    gl.uniform4fv(this.network.toLuma.get(pass.program) ?? null, toLuma);
    gl.uniform1f(this.network.strength.get(pass.program) ?? null, strength);
    pass.blocks.forEach((buffer, slot) => gl.bindBufferBase(gl.UNIFORM_BUFFER, slot, buffer));
    gl.activeTexture(gl.TEXTURE0 + FEATURES_UNIT);
    gl.bindTexture(gl.TEXTURE_2D_ARRAY, this.#features[(pass.layer + 1) % 2]);
    gl.bindFramebuffer(gl.FRAMEBUFFER, this.#framebuffers[index]);
    gl.viewport(0, 0, columns, rows);
  }

  release() {
    for (const framebuffer of this.#framebuffers) this.#gl.deleteFramebuffer(framebuffer);
    for (const texture of this.#features) this.#gl.deleteTexture(texture);
  }
}
