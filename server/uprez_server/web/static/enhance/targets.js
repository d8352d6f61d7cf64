// The textures that one network draws into, for one size of frame.

import { FEATURES_UNIT, FRAME_UNIT, PICTURE_UNIT } from "./network.js";

/** @typedef {import("./network.js").Network} Network */

/** A texture that is read by whole texels. It is left bound. @param {WebGL2RenderingContext} gl @param {GLenum} kind */
export function createTexture(gl, kind) {
  const texture = gl.createTexture();
  gl.bindTexture(kind, texture);
  gl.texParameteri(kind, gl.TEXTURE_MIN_FILTER, gl.NEAREST);
  gl.texParameteri(kind, gl.TEXTURE_MAG_FILTER, gl.NEAREST);
  return texture;
}

export class Targets {
  #gl;
  #features;
  #picture;
  #framebuffers;

  /** @param {WebGL2RenderingContext} gl @param {Network} network @param {number} width @param {number} height */
  constructor(gl, network, width, height) {
    this.#gl = gl;
    this.network = network;
    this.width = width;
    this.height = height;
    const [columns, rows] = network.sizeOf(network.passes[0], width, height);
    gl.activeTexture(gl.TEXTURE0 + FEATURES_UNIT);
    // Layers take turns with two array textures.
    this.#features = [0, 1].map(() => {
      const texture = createTexture(gl, gl.TEXTURE_2D_ARRAY);
      gl.texStorage3D(gl.TEXTURE_2D_ARRAY, 1, network.format, columns, rows, network.groups);
      return texture;
    });
    gl.activeTexture(gl.TEXTURE0 + PICTURE_UNIT);
    this.#picture = createTexture(gl, gl.TEXTURE_2D);
    gl.texStorage2D(gl.TEXTURE_2D, 1, gl.RGBA8, width * network.scale, height * network.scale);
    gl.activeTexture(gl.TEXTURE0 + FRAME_UNIT);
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
    gl.activeTexture(gl.TEXTURE0 + FRAME_UNIT);
    gl.bindFramebuffer(gl.FRAMEBUFFER, this.#framebuffers[index]);
    gl.viewport(0, 0, columns, rows);
  }

  release() {
    for (const framebuffer of this.#framebuffers) this.#gl.deleteFramebuffer(framebuffer);
    for (const texture of [...this.#features, this.#picture]) this.#gl.deleteTexture(texture);
  }
}
