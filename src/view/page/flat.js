// The view from above, on a 2D canvas.

import { blank, clamp, css, drawSelection, drawZones } from "./plan.js";

/** Past this many agents on the screen, squares stand in for discs, which are slower to fill. */
const MOST_DISCS = 6000;
/** Agents under a heat map, where colour means heat alone. */
const PALE = [200, 210, 230];

/** A canvas with a pixel for each bin. `fill` writes red, green, blue and opacity. */
function bitmap([width, height], fill) {
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  const image = new ImageData(width, height);
  fill(image.data);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function wallLayer({ terrain: { size, scale, cover, boxes }, colours, size: [, , depth] }, { ground, ceiling }) {
  return bitmap(size, (pixels) => {
    const paint = (bin, light, opacity) => {
      for (let channel = 0; channel < 3; channel++) pixels[4 * bin + channel] = colours.wall[channel] * light;
      pixels[4 * bin + 3] = opacity;
    };
    cover.forEach((share, bin) => share && paint(bin, 1, share));
    const tops = new Uint16Array(boxes.length && size[0] * size[1]);
    for (let index = 0; index < boxes.length; index += 6) {
      const [left, back, bottom, right, front, top] = boxes.subarray(index, index + 6);
      if (top <= ground || bottom > ceiling) continue;
      for (let y = back / scale; y < front / scale; y++) {
        for (let bin = y * size[0] + left / scale; bin < y * size[0] + right / scale; bin++) {
          tops[bin] = Math.max(tops[bin], Math.min(top, ceiling + 1));
          paint(bin, 0.8 + (0.45 * tops[bin]) / depth, 255);
        }
      }
    }
  });
}

/** The hottest bin of each column within the slice. */
function heatLayer({ size, scale, levels }, ramp, { ground, ceiling }) {
  const area = size[0] * size[1];
  return bitmap(size, (pixels) => {
    for (let bin = 0; bin < area; bin++) {
      let level = 0;
      for (let z = Math.floor(ground / scale); z <= ceiling / scale; z++) level = Math.max(level, levels[z * area + bin]);
      if (level === 0) continue;
      pixels.set(ramp[level], 4 * bin);
      pixels[4 * bin + 3] = 255;
    }
  });
}

export class FlatView {
  help = "Drag to pan · scroll to zoom · click an agent";

  constructor(canvas, plan) {
    Object.assign(this, { canvas, plan, byHue: plan.colours.hues.map(() => []) });
    plan.hues.forEach((hue, member) => this.byHue[hue].push(member));
    this.fit();
  }

  fit() {
    this.centre = [this.plan.size[0] / 2, this.plan.size[1] / 2];
    this.magnification = 1;
  }

  /** CSS pixels along a cell's side. */
  get scale() {
    const [width, height] = this.plan.size;
    return 0.93 * this.magnification * Math.min(this.canvas.clientWidth / width, this.canvas.clientHeight / height);
  }

  /** A function from a place to the screen. */
  projection() {
    const { scale, centre, canvas } = this;
    const [left, top] = [canvas.clientWidth / 2 - centre[0] * scale, canvas.clientHeight / 2 - centre[1] * scale];
    return ([x, y]) => [left + x * scale, top + y * scale];
  }

  drag(dx, dy) {
    this.centre = [this.centre[0] - dx / this.scale, this.centre[1] - dy / this.scale];
  }

  /** Keeps the place under the pointer where it is. */
  zoom(factor, x, y) {
    const offset = [x - this.canvas.clientWidth / 2, y - this.canvas.clientHeight / 2];
    this.drag(-offset[0], -offset[1]);
    this.magnification = clamp(this.magnification * factor, 0.5, Math.max(...this.plan.size));
    this.drag(...offset);
  }

  pick(state, x, y) {
    return this.plan.pick(state, x, y, Math.max(12, this.scale / 2), this.projection());
  }

  layers(state) {
    const { plan } = this;
    const key = [state.heat, state.ground, state.ceiling].join();
    if (key !== this.layerKey) {
      const walls = [wallLayer(plan, state), plan.terrain.scale];
      const heat = plan.heat[state.heat];
      const glow = heat ? [[heatLayer(heat, plan.colours.heat, state), heat.scale]] : [];
      // In 3D agents pass above roofs, so their heat lies on top.
      Object.assign(this, { layerKey: key, cached: plan.isSolid ? [walls, ...glow] : [...glow, walls] });
    }
    return this.cached;
  }

  draw(state) {
    const [context, width, height] = blank(this.canvas);
    const { plan, scale } = this;
    const project = this.projection();
    const [left, top] = project([0, 0]);
    context.fillStyle = css(plan.colours.floor);
    context.fillRect(left, top, plan.size[0] * scale, plan.size[1] * scale);
    for (const [layer, cells] of this.layers(state)) {
      context.imageSmoothingEnabled = scale * cells * devicePixelRatio < 2;
      context.drawImage(layer, 0, 0, plan.size[0] / cells, plan.size[1] / cells, left, top, plan.size[0] * scale, plan.size[1] * scale);
    }
    const least = plan.count < 300 ? 3 : 1.1;
    const radius = Math.max(least, 0.42 * scale) * (state.heat ? 0.55 : 1);
    const round = radius > 1.6 && plan.count / this.magnification ** 2 < MOST_DISCS;
    for (const arrived of [1, 0]) {
      const size = radius * (arrived ? 0.8 : 1) * (round ? 1 : 0.88);
      this.byHue.forEach((members, hue) => {
        context.fillStyle = css(state.heat ? PALE : plan.colours.hues[hue], arrived ? 0.7 : 1);
        context.beginPath();
        for (const member of members) {
          const x = left + plan.now[4 * member] * scale;
          const y = top + plan.now[4 * member + 1] * scale;
          const outside = x < -size || y < -size || x > width + size || y > height + size;
          if (outside || plan.now[4 * member + 3] !== arrived || !plan.isShown(member, state)) continue;
          if (round) {
            context.moveTo(x + size, y);
            context.arc(x, y, size, 0, 2 * Math.PI);
          } else {
            context.fillRect(x - size, y - size, 2 * size, 2 * size);
          }
        }
        context.fill();
      });
    }
    drawZones(context, plan, state, project);
    drawSelection(context, plan, state, project, radius);
  }
}
