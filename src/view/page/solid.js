// The view in 3D, with WebGL 2: obstacles as instanced boxes, and agents and heat as points.

import { blank, clamp, drawSelection, drawZones, resize } from "./plan.js";

/** The distance to the screen, in halves of its height. */
const FOCAL_LENGTH = 4;
const OPENING = { heading: 0.5, pitch: 0.62 };

const CAMERA_SHADER = `#version 300 es
uniform mat3 turn;
uniform vec3 eye;
uniform vec2 lens, range, slice;
vec4 project(vec3 place) {
  vec3 seen = (place - eye) * turn;
  return vec4(seen.xy * lens, (seen.z * (range.x + range.y) - 2.0 * range.x * range.y) / (range.y - range.x), seen.z);
}`;

const BOX_SHADERS = [`
layout(location = 0) in vec3 low;
layout(location = 1) in vec3 high;
uniform vec3 tint;
uniform float depth;
out vec3 colour;
void main() {
  // Only the three faces towards the eye are drawn, as six vertices each.
  int normal = gl_VertexID / 6, corner = int[](0, 1, 2, 2, 1, 3)[gl_VertexID % 6];
  vec3 from = vec3(low.xy, max(low.z, slice.x)), to = vec3(high.xy, min(high.z, slice.y)), ends;
  ends[normal] = step(to[normal], eye[normal]);
  ends[(normal + 1) % 3] = float(corner & 1);
  ends[(normal + 2) % 3] = float(corner >> 1);
  vec3 place = mix(from, to, ends);
  colour = depth == 0.0 ? tint : tint * vec3(0.62, 0.8, 1.0)[normal] * (0.8 + 0.45 * place.z / depth);
  gl_Position = from.z < to.z ? project(place) : vec4(2.0, 2.0, 2.0, 1.0);
}`, `
in vec3 colour;
void main() { pixel = vec4(colour, 1.0); }`];

const POINT_SHADERS = [`
layout(location = 0) in vec4 place;
layout(location = 1) in vec4 tint;
uniform vec2 diameter;
uniform float pallor;
out vec4 colour;
void main() {
  bool shown = place.z >= slice.x && place.z <= slice.y;
  gl_Position = shown ? project(place.xyz) : vec4(2.0, 2.0, 2.0, 1.0);
  gl_PointSize = max(diameter.x / gl_Position.w, diameter.y) * (1.0 - 0.2 * place.w);
  colour = vec4(mix(tint.rgb, vec3(0.7, 0.75, 0.85), pallor) * (1.0 - 0.25 * place.w), tint.a);
}`, `
in vec4 colour;
void main() {
  vec2 offset = 2.0 * gl_PointCoord - 1.0, lit = offset + vec2(0.35, 0.45);
  float reach = dot(offset, offset);
  if (reach > 1.0) discard;
  pixel = colour.a > 0.99 ? vec4(colour.rgb * (1.0 - 0.22 * dot(lit, lit)), 1.0) : vec4(colour.rgb, 1.0) * colour.a * (1.0 - reach);
}`];

const dot = (one, other) => one[0] * other[0] + one[1] * other[1] + one[2] * other[2];

/** Right, up and ahead. */
function directions(heading, pitch) {
  const [sin, cos, rise, run] = [Math.sin(heading), Math.cos(heading), Math.sin(pitch), Math.cos(pitch)];
  return [[cos, -sin, 0], [-sin * rise, -cos * rise, run], [-sin * run, -cos * run, -rise]];
}

function link(gl, [vertex, fragment]) {
  const program = gl.createProgram();
  const preface = "#version 300 es\nprecision highp float;\nout vec4 pixel;";
  for (const [type, source] of [[gl.VERTEX_SHADER, CAMERA_SHADER + vertex], [gl.FRAGMENT_SHADER, preface + fragment]]) {
    const shader = gl.createShader(type);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    if (!gl.getShaderParameter(shader, gl.COMPILE_STATUS)) throw new Error(gl.getShaderInfoLog(shader));
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  if (!gl.getProgramParameter(program, gl.LINK_STATUS)) throw new Error(gl.getProgramInfoLog(program));
  return program;
}

/** Two arrays of floats, `width` to a vertex or to an instance. */
function mesh(gl, arrays, width, instanced) {
  const layout = gl.createVertexArray();
  gl.bindVertexArray(layout);
  const buffers = arrays.map((array, location) => {
    const buffer = gl.createBuffer();
    gl.bindBuffer(gl.ARRAY_BUFFER, buffer);
    gl.bufferData(gl.ARRAY_BUFFER, Float32Array.from(array), gl.DYNAMIC_DRAW);
    gl.enableVertexAttribArray(location);
    gl.vertexAttribPointer(location, width, gl.FLOAT, false, 0, 0);
    gl.vertexAttribDivisor(location, instanced ? 1 : 0);
    return buffer;
  });
  return { layout, buffers, count: arrays[0].length / width };
}

/** The warm bins, coolest first so that the hottest show through. */
function heatPoints({ size, scale, levels }, ramp) {
  const warm = [...levels.keys()].filter((bin) => levels[bin] > 0).sort((one, other) => levels[one] - levels[other]);
  const centre = (bin) => [bin % size[0], Math.floor(bin / size[0]) % size[1], Math.floor(bin / size[0] / size[1])];
  return [
    warm.flatMap((bin) => [...centre(bin).map((side) => (side + 0.5) * scale), 0]),
    warm.flatMap((bin) => [...ramp[levels[bin]].map((channel) => channel / 255), 0.1 + 0.85 * (levels[bin] / 255) ** 2]),
  ];
}

export class SolidView {
  help = "Drag to orbit · shift-drag or right-drag to pan · scroll to zoom · click an agent";

  /** `overlay` is a 2D canvas above the one that `gl` draws on. */
  constructor(gl, overlay, plan) {
    Object.assign(this, { gl, overlay, plan, reach: Math.hypot(...plan.size) });
    this.upload();
    this.fit();
  }

  /** Also needed after the browser has taken the context away and given it back. */
  upload() {
    const { gl, plan } = this;
    const corners = [0, 1].map((end) => plan.terrain.boxes.filter((_, index) => Math.floor(index / 3) % 2 === end));
    const tints = [...plan.hues].flatMap((hue) => [...plan.colours.hues[hue].map((channel) => channel / 255), 1]);
    Object.assign(this, {
      boxProgram: link(gl, BOX_SHADERS),
      pointProgram: link(gl, POINT_SHADERS),
      floor: mesh(gl, [[0, 0, -this.reach / 300], [plan.size[0], plan.size[1], 0]], 3, true),
      walls: mesh(gl, corners, 3, true),
      agents: mesh(gl, [plan.now, tints], 4, false),
      heat: {},
    });
  }

  fit() {
    Object.assign(this, { target: this.plan.size.map((side) => side / 2), ...OPENING, magnification: 1 });
  }

  /** From how far every corner of the map is in view at the opening angle. */
  fittingDistance(focal, width, height) {
    const [right, up, ahead] = directions(OPENING.heading, OPENING.pitch);
    return Math.max(...Array.from({ length: 8 }, (_, ends) => {
      const corner = this.plan.size.map((side, axis) => side * (((ends >> axis) & 1) - 0.5));
      const spread = Math.max(Math.abs(dot(corner, right)) / width, Math.abs(dot(corner, up)) / height);
      return 2.08 * focal * spread - dot(corner, ahead);
    }));
  }

  /** The directions right, up and ahead; the eye; and the focal length in CSS pixels. */
  camera() {
    const { clientWidth: width, clientHeight: height } = this.overlay;
    const axes = directions(this.heading, this.pitch);
    const focal = (FOCAL_LENGTH * height) / 2;
    const distance = this.fittingDistance(focal, width, height) / this.magnification;
    return { axes, focal, distance, width, height, eye: this.target.map((side, axis) => side - axes[2][axis] * distance) };
  }

  /** A function from a place to the screen, or to null if it is behind the eye. */
  projection() {
    const { axes, eye, focal, width, height } = this.camera();
    return (place) => {
      const offset = place.map((side, axis) => side - eye[axis]);
      const ahead = dot(offset, axes[2]);
      if (ahead <= 0) return null;
      return [width / 2 + (focal * dot(offset, axes[0])) / ahead, height / 2 - (focal * dot(offset, axes[1])) / ahead];
    };
  }

  drag(dx, dy, pans) {
    if (pans) {
      const { axes: [right, up], distance, focal } = this.camera();
      this.target = this.target.map((side, axis) => side + ((up[axis] * dy - right[axis] * dx) * distance) / focal);
    } else {
      this.heading += dx * 0.006;
      this.pitch = clamp(this.pitch + dy * 0.006, 0.02, Math.PI / 2);
    }
  }

  /** Closes in on what is under the pointer. */
  zoom(factor, x, y) {
    const offset = [x - this.overlay.clientWidth / 2, y - this.overlay.clientHeight / 2];
    this.drag(-offset[0], -offset[1], true);
    this.magnification = clamp(this.magnification * factor, 0.4, this.reach / 2);
    this.drag(...offset, true);
  }

  pick(state, x, y) {
    const { focal, distance } = this.camera();
    return this.plan.pick(state, x, y, Math.max(12, focal / distance / 2), this.projection());
  }

  use(program, { layout }, uniforms) {
    const { gl } = this;
    const { axes, eye, focal, distance, width, height } = this.camera();
    const shared = { eye, lens: [(2 * focal) / width, (2 * focal) / height], range: [distance / 40, 2 * (distance + this.reach)] };
    gl.useProgram(program);
    gl.bindVertexArray(layout);
    gl.uniformMatrix3fv(gl.getUniformLocation(program, "turn"), false, axes.flat());
    for (const [name, values] of Object.entries({ ...shared, ...uniforms })) {
      gl[`uniform${values.length}fv`](gl.getUniformLocation(program, name), values);
    }
  }

  draw(state) {
    const { gl, plan } = this;
    const { focal, distance } = this.camera();
    const slice = [state.ground, state.ceiling + 1];
    const boxes = (shape, colour, uniforms) => {
      this.use(this.boxProgram, shape, { tint: colour.map((channel) => channel / 255), ...uniforms });
      gl.drawArraysInstanced(gl.TRIANGLES, 0, 18, shape.count);
    };
    const points = (shape, cells, pixels, pallor) => {
      const diameter = [cells * focal, pixels].map((size) => size * devicePixelRatio);
      this.use(this.pointProgram, shape, { slice, diameter, pallor: [pallor] });
      gl.drawArrays(gl.POINTS, 0, shape.count);
    };
    resize(gl.canvas);
    gl.viewport(0, 0, gl.drawingBufferWidth, gl.drawingBufferHeight);
    gl.enable(gl.DEPTH_TEST);
    gl.enable(gl.BLEND);
    gl.blendFunc(gl.ONE, gl.ONE_MINUS_SRC_ALPHA);
    gl.depthMask(true);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    boxes(this.floor, plan.colours.floor, { slice: [-this.reach, 0], depth: [0] });
    boxes(this.walls, plan.colours.wall, { slice, depth: [plan.size[2]] });
    gl.bindBuffer(gl.ARRAY_BUFFER, this.agents.buffers[0]);
    gl.bufferSubData(gl.ARRAY_BUFFER, 0, plan.now);
    // Under a heat map agents are small and pale, so that colour means heat alone.
    const shrink = state.heat ? 0.5 : 1;
    points(this.agents, 0.84 * shrink, (plan.count < 300 ? 6 : 3) * shrink, state.heat ? 1 : 0);
    if (state.heat) {
      const heat = plan.heat[state.heat];
      this.heat[state.heat] ??= mesh(gl, heatPoints(heat, plan.colours.heat), 4, false);
      gl.depthMask(false);
      points(this.heat[state.heat], 2.4 * heat.scale, 5, 0);
    }
    const [overlay] = blank(this.overlay);
    drawZones(overlay, plan, state, this.projection());
    drawSelection(overlay, plan, state, this.projection(), (0.42 * focal) / distance);
  }
}
