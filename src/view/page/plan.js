// Unpacks the plan that page.rs embeds, and says where each agent is.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const css = ([red, green, blue], opacity = 1) => `rgb(${red} ${green} ${blue} / ${opacity})`;

/** The coordinate of an agent that is not on the map, and the centre that it gets: one below every slice of heights. */
const NOWHERE = 0xffff;
const HIDDEN = -1;

async function unpack(text, Type = Uint8Array) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Type(await new Response(stream).arrayBuffer());
}

/** One coordinate of every agent, frame after frame. */
async function unpackAxis(text, count, frames) {
  const bytes = await unpack(text);
  const values = new Uint16Array(count * frames);
  for (let member = 0, index = 0; member < count; member++) {
    for (let frame = 0, value = 0; frame < frames; frame++, index++) {
      value = (value + bytes[index] + (bytes[values.length + index] << 8) - 128) & 0xffff;
      values[frame * count + member] = value;
    }
  }
  return values;
}

/** A member is an agent's index among those that the page holds. */
export class Plan {
  static async load({ motion, terrain, ...facts }) {
    const plan = Object.assign(new Plan(), facts, { names: motion.names, hues: await unpack(motion.hues) });
    for (const key of ["agents", "starts", "goals", "laterGoals", "lastMoves", "times", "onGoal"]) {
      plan[key] = await unpack(motion[key], Uint32Array);
    }
    plan.count = plan.agents.length;
    plan.isLifelong = "goals_reached" in plan.report;
    plan.firstGoals = plan.goals.slice();
    plan.steps = plan.times.at(-1);
    plan.isSolid = plan.size[2] > 1;
    plan.axes = await Promise.all(motion.axes.map((axis) => unpackAxis(axis, plan.count, plan.times.length)));
    plan.terrain = { ...terrain.bins, cover: await unpack(terrain.cover), boxes: await unpack(terrain.boxes, Uint32Array) };
    plan.heat = {};
    for (const kind of ["congestion", "traffic"]) {
      plan.heat[kind] = { ...motion.heat.bins, peak: motion.heat[kind].peak, levels: await unpack(motion.heat[kind].levels) };
    }
    /** For each member: the centre's x, y and z, and 1 if it is on its goal. */
    plan.now = new Float32Array(4 * plan.count);
    return plan;
  }

  /** The frame at or before a time, the next frame, and how far the time lies between them. */
  frameAt(time) {
    const last = this.times.length - 1;
    if (time >= this.steps) return [last, last, 0];
    const frame = Math.floor(time / this.times[1]);
    return [frame, frame + 1, (time - this.times[frame]) / (this.times[frame + 1] - this.times[frame])];
  }

  /** Sets `goals` to those of a frame. Each later goal is a member, a frame and a point, sorted in that order. */
  seekGoals(frame) {
    if (frame === this.frameOfGoals) return;
    const { goals, laterGoals } = this;
    this.frameOfGoals = frame;
    goals.set(this.firstGoals);
    for (let index = 0; index < laterGoals.length; index += 5) {
      if (laterGoals[index + 1] > frame) continue;
      for (let axis = 0; axis < 3; axis++) goals[3 * laterGoals[index] + axis] = laterGoals[index + 2 + axis];
    }
  }

  /** Fills `now`. */
  seek(time) {
    const [frame, next, share] = this.frameAt(time);
    this.seekGoals(frame);
    const { now, count, goals } = this;
    for (let member = 0; member < count; member++) now[4 * member + 3] = 1;
    this.axes.forEach((values, axis) => {
      for (let member = 0; member < count; member++) {
        const from = values[frame * count + member];
        const to = values[next * count + member];
        const place = to === NOWHERE ? from : from + (to - from) * share;
        now[4 * member + axis] = from === NOWHERE ? HIDDEN : place + 0.5;
        if (place !== goals[3 * member + axis]) now[4 * member + 3] = 0;
      }
    });
  }

  /** Null while the member is not on the map. */
  cell(member, frame) {
    const cell = this.axes.map((values) => values[frame * this.count + member]);
    return cell[0] === NOWHERE ? null : cell;
  }

  start(member) {
    return [...this.starts.subarray(3 * member, 3 * member + 3)];
  }

  goal(member) {
    return [...this.goals.subarray(3 * member, 3 * member + 3)];
  }

  centre(member) {
    return [...this.now.subarray(4 * member, 4 * member + 3)];
  }

  /** The centres of a member's cells from frame `first` to `last`. */
  path(member, first = 0, last = this.times.length - 1) {
    const cells = Array.from({ length: last - first + 1 }, (_, index) => this.cell(member, first + index));
    return cells.filter(Boolean).map((cell) => cell.map((side) => side + 0.5));
  }

  /** Whether a member is within the height slice. */
  isShown(member, { ground, ceiling }) {
    const z = this.now[4 * member + 2];
    return z >= ground && z <= ceiling + 1;
  }

  /** The shown member nearest to a point of the screen, if any is within reach. */
  pick(state, x, y, reach, project) {
    let [found, least] = [null, reach];
    for (let member = 0; member < this.count; member++) {
      const spot = this.isShown(member, state) && project(this.centre(member));
      const distance = spot ? Math.hypot(spot[0] - x, spot[1] - y) : Infinity;
      if (distance < least) [found, least] = [member, distance];
    }
    return found;
  }
}

/** Matches a canvas to its place on the screen, and gives that size in CSS pixels. */
export function resize(canvas) {
  const size = [canvas.clientWidth, canvas.clientHeight];
  const [width, height] = size.map((side) => Math.max(1, Math.round(side * devicePixelRatio)));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  return size;
}

/** A cleared 2D context that draws in CSS pixels. */
export function blank(canvas) {
  const [width, height] = resize(canvas);
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  return [context, width, height];
}

/** Draws the zones over a view, each closed one while it is closed. */
export function drawZones(context, plan, { time }, project) {
  for (const { colour, lines, times } of plan.zones) {
    if (time < times[0] || time >= times[1]) continue;
    context.beginPath();
    for (const [from, to] of lines.map((line) => line.map(project)).filter((line) => line.every(Boolean))) {
      context.moveTo(...from);
      context.lineTo(...to);
    }
    Object.assign(context, { strokeStyle: css(colour), lineWidth: 1.5 });
    context.setLineDash([]);
    context.stroke();
  }
}

/** Draws the chosen agent's path, start and goal over a view, so that no wall hides them. */
export function drawSelection(context, plan, { selected, time }, project, radius) {
  if (selected === null) return;
  const colour = css(plan.colours.hues[plan.hues[selected]]);
  const [frame, next] = plan.frameAt(time);
  const here = plan.cell(selected, frame) ? [plan.centre(selected)] : [];
  const stroke = (style, width, dashes, trace) => {
    context.beginPath();
    trace();
    for (const [strokeStyle, lineWidth] of [["#0b0f19", width + 3], [style, width]]) {
      Object.assign(context, { strokeStyle, lineWidth, lineJoin: "round", lineCap: "round" });
      context.setLineDash(strokeStyle === style ? dashes : []);
      context.stroke();
    }
  };
  const line = (places) => () => places.map(project).filter(Boolean).forEach(([x, y]) => context.lineTo(x, y));
  const mark = (place, style, trace) => {
    const spot = project(place);
    if (spot) stroke(style, 2, [], () => trace(spot[0], spot[1]));
  };
  const reach = Math.max(radius, 4) + 3;
  stroke("#fff", 1.5, [3, 5], line([...here, ...plan.path(selected, next)]));
  stroke(colour, 2.5, [], line([...plan.path(selected, 0, frame), ...here]));
  mark(plan.start(selected).map((side) => side + 0.5), colour, (x, y) => context.arc(x, y, 3, 0, 2 * Math.PI));
  mark(plan.goal(selected).map((side) => side + 0.5), colour, (x, y) => context.rect(x - reach, y - reach, 2 * reach, 2 * reach));
  here.forEach((place) => mark(place, "#fff", (x, y) => context.arc(x, y, reach, 0, 2 * Math.PI)));
}
