// A model's shaders and weights on the GPU. uprez_content/networks/export/webgl.py writes what this reads.

/**
 * @typedef {object} PassSpec
 * @property {number} shader
 * @property {number} layer
 * @property {number} first_group
 * @property {number} border
 * @property {number} work
 * @property {number[][]} weights
 *
 * @typedef {object} NetworkSpec
 * @property {number} scale
 * @property {number} fold
 * @property {number} groups
 * @property {boolean} needs_float
 * @property {string[]} shaders
 * @property {PassSpec[]} passes
 *
 * @typedef {Omit<PassSpec, "weights"> & {program: WebGLProgram, blocks: WebGLBuffer[]}} Pass
 */

export const FRAME_UNIT = 0;
export const FEATURES_UNIT = 1;
export const PICTURE_UNIT = 2;
export const BEFORE_UNIT = 3;
export const STALE_UNIT = 4;
export const SCRATCH_UNIT = 5;

const COVERING_TRIANGLE = `#version 300 es
void main() { gl_Position = vec4(gl_VertexID == 1 ? 3 : -1, gl_VertexID == 2 ? 3 : -1, 0, 1); }`;

/** @param {WebGL2RenderingContext} gl @param {string} fragmentSource */
export function link(gl, fragmentSource) {
  const program = gl.createProgram();
  for (const [type, source] of /** @type {const} */ ([
    [gl.VERTEX_SHADER, COVERING_TRIANGLE],
    [gl.FRAGMENT_SHADER, fragmentSource],
  ])) {
    const shader = /** @type {WebGLShader} */ (gl.createShader(type));
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  if (!gl.getProgramParameter(program, gl.LINK_STATUS)) throw new Error(`${gl.getProgramInfoLog(program)}`);
  gl.useProgram(program);
  gl.uniform1i(gl.getUniformLocation(program, "frame"), FRAME_UNIT);
  gl.uniform1i(gl.getUniformLocation(program, "previous"), FEATURES_UNIT);
  for (let block = 0; block < gl.getProgramParameter(program, gl.ACTIVE_UNIFORM_BLOCKS); block++) {
    gl.uniformBlockBinding(program, gl.getUniformBlockIndex(program, `Block${block}`), block);
  }
  return program;
}

/** @param {WebGL2RenderingContext} gl @param {number[]} values */
function uniformBlock(gl, values) {
  const buffer = gl.createBuffer();
  gl.bindBuffer(gl.UNIFORM_BUFFER, buffer);
  gl.bufferData(gl.UNIFORM_BUFFER, new Float32Array(values), gl.STATIC_DRAW);
  return buffer;
}

export class Network {
  /** Throws if this GPU cannot run it. @param {WebGL2RenderingContext} gl @param {NetworkSpec} spec */
  constructor(gl, spec) {
    const drawsFloats = gl.getExtension("EXT_color_buffer_float") ?? gl.getExtension("EXT_color_buffer_half_float");
    if (spec.needs_float && !drawsFloats) throw new Error("the GPU cannot draw to float textures");
    this.scale = spec.scale;
    this.fold = spec.fold;
    /** How many pixels it sees on each side. */
    this.margin = (spec.passes[0].border * spec.fold) / 2;
    this.groups = spec.groups;
    this.format = spec.needs_float ? gl.RGBA16F : gl.RGBA8;
    const programs = spec.shaders.map((source) => link(gl, source));
    this.toLuma = new Map(programs.map((program) => [program, gl.getUniformLocation(program, "to_luma")]));
    this.strength = new Map(programs.map((program) => [program, gl.getUniformLocation(program, "strength")]));
    /** @type {Pass[]} */
    this.passes = spec.passes.map(({ weights, ...pass }) => ({
      ...pass,
      program: programs[pass.shader],
      blocks: weights.map((values) => uniformBlock(gl, values)),
    }));
  }

  /** The columns and rows that a pass draws. @param {Pass} pass @param {number} width @param {number} height */
  sizeOf(pass, width, height) {
    const isLast = pass === this.passes.at(-1);
    return [width, height].map((side) => (isLast ? side * this.scale : Math.ceil(side / this.fold) + pass.border));
  }
}
