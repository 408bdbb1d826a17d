// Joins the plan, the views and the controls.

import { FlatView } from "./flat.js";
import { element, showState, showSummary } from "./panel.js";
import { Plan, clamp } from "./plan.js";
import { SolidView } from "./solid.js";

/** In steps a second. */
const SPEEDS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 2000];
/** About how long a run should take to play at first. */
const PLAY_SECONDS = 40;
/** A pointer that moves fewer pixels than this has clicked. */
const CLICK_SLACK = 5;

class Player {
  constructor(plan) {
    const { step, heat } = plan.opening;
    const playing = step === null && plan.steps > 0 && !matchMedia("(prefers-reduced-motion: reduce)").matches;
    const speed = SPEEDS.find((speed) => speed > 1 && speed * PLAY_SECONDS >= plan.steps) ?? SPEEDS.at(-1);
    const gl = plan.isSolid && element("solid").getContext("webgl2");
    this.plan = plan;
    this.views = { flat: new FlatView(element("flat"), plan), solid: gl && new SolidView(gl, element("flat"), plan) };
    this.state = { time: step ?? 0, playing, speed, heat: heat ?? "", ground: 0, ceiling: plan.size[2] - 1, selected: null };
    this.change({ camera: gl ? "solid" : "flat" });
  }

  get view() {
    return this.views[this.state.camera];
  }

  /** Applies changes, and draws at the next frame. Nothing is drawn while nothing changes. */
  change(changes = {}) {
    Object.assign(this.state, changes);
    this.request ??= requestAnimationFrame((clock) => this.draw(clock));
  }

  draw(clock) {
    const { state, plan } = this;
    this.request = null;
    if (state.playing) {
      // A hidden tab gets no frames; it should not leap ahead on its return.
      const seconds = Math.min(0.25, (clock - (this.clock ?? clock)) / 1000);
      const time = Math.min(plan.steps, state.time + seconds * state.speed);
      this.change({ time, playing: time < plan.steps });
    }
    this.clock = state.playing ? clock : null;
    const noWebGl = plan.isSolid && !this.views.solid ? " · the 3D view needs WebGL 2" : "";
    element("help").textContent = this.view.help + noWebGl;
    element("solid").hidden = state.camera !== "solid";
    plan.seek(state.time);
    this.view.draw(state);
    showState(plan, state);
    element("status").hidden = true;
  }

  toggle() {
    const { playing, time } = this.state;
    this.change({ playing: !playing, time: !playing && time >= this.plan.steps ? 0 : time });
  }

  goTo(step) {
    this.change({ playing: false, time: clamp(Math.round(step), 0, this.plan.steps) });
  }

  fit() {
    this.view.fit();
    this.change();
  }
}

function bindControls(player) {
  const { plan, state } = player;
  const on = (id, type, handle) => element(id).addEventListener(type, ({ target }) => handle(target.value));
  element("speed").append(...SPEEDS.map((speed) => new Option(`${speed} ${speed > 1 ? "steps" : "step"}/s`, speed, false, speed === state.speed)));
  element("time").max = plan.steps;
  element("ground").max = element("ceiling").max = plan.size[2] - 1;
  element("heights").hidden = !plan.isSolid;
  element("camera").hidden = !player.views.solid;
  element("heat").querySelectorAll("input").forEach((input) => (input.checked = input.value === state.heat));
  on("play", "click", () => player.toggle());
  on("fit", "click", () => player.fit());
  on("time", "input", (step) => player.goTo(Number(step)));
  on("speed", "change", (speed) => player.change({ speed: Number(speed) }));
  on("heat", "change", (heat) => player.change({ heat }));
  on("camera", "change", (camera) => player.change({ camera }));
  on("ground", "input", (z) => player.change({ ground: Number(z), ceiling: Math.max(z, state.ceiling) }));
  on("ceiling", "input", (z) => player.change({ ceiling: Number(z), ground: Math.min(z, state.ground) }));
  on("find", "input", (text) => {
    const matches = [plan.names.indexOf(text.trim()), /^\s*\d+\s*$/.test(text) ? plan.agents.indexOf(Number(text)) : -1];
    player.change({ selected: matches.find((member) => member >= 0) ?? null });
  });
  element("solid").addEventListener("webglcontextlost", (event) => event.preventDefault());
  on("solid", "webglcontextrestored", () => {
    player.views.solid.upload();
    player.change();
  });
  new ResizeObserver(() => player.change()).observe(element("stage"));
}

function bindKeys(player) {
  addEventListener("keydown", (event) => {
    const leap = event.shiftKey ? 10 : 1;
    const action = {
      " ": () => player.toggle(),
      ArrowLeft: () => player.goTo(Math.ceil(player.state.time) - leap),
      ArrowRight: () => player.goTo(Math.floor(player.state.time) + leap),
      Home: () => player.goTo(0),
      End: () => player.goTo(player.plan.steps),
      Escape: () => player.change({ selected: null }),
      f: () => player.fit(),
    }[event.key];
    const owner = event.key === " " ? "button, select, summary, #find" : "select, input:not(#time)";
    if (!action || event.ctrlKey || event.metaKey || event.altKey || event.target.matches?.(owner)) return;
    event.preventDefault();
    action();
  });
}

/** One pointer drags or clicks; two pan and pinch. */
function bindPointers(player) {
  const canvas = element("flat");
  const pointers = new Map();
  let travelled = 0;
  canvas.addEventListener("pointerdown", (event) => {
    travelled = pointers.size > 0 ? Infinity : 0;
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", ({ pointerId, offsetX: x, offsetY: y, shiftKey, buttons }) => {
    if (!pointers.has(pointerId)) return;
    const [oldX, oldY] = pointers.get(pointerId);
    const other = [...pointers].find(([id]) => id !== pointerId)?.[1];
    pointers.set(pointerId, [x, y]);
    travelled += Math.hypot(x - oldX, y - oldY);
    player.view.drag((x - oldX) / pointers.size, (y - oldY) / pointers.size, shiftKey || buttons > 1 || Boolean(other));
    if (other) {
      const spread = (fromX, fromY) => Math.max(1, Math.hypot(fromX - other[0], fromY - other[1]));
      player.view.zoom(spread(x, y) / spread(oldX, oldY), (x + other[0]) / 2, (y + other[1]) / 2);
    }
    player.change();
  });
  canvas.addEventListener("pointerup", ({ pointerId, offsetX, offsetY, button }) => {
    if (!pointers.delete(pointerId) || travelled >= CLICK_SLACK || button !== 0) return;
    element("find").value = "";
    player.change({ selected: player.view.pick(player.state, offsetX, offsetY) });
  });
  canvas.addEventListener("pointercancel", ({ pointerId }) => pointers.delete(pointerId));
  canvas.addEventListener("contextmenu", (event) => event.preventDefault());
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    player.view.zoom(Math.exp(-0.002 * pixels), event.offsetX, event.offsetY);
    player.change();
  }, { passive: false });
}

try {
  const plan = await Plan.load(JSON.parse(element("data").textContent));
  element("data").remove();
  showSummary(plan);
  const player = new Player(plan);
  [bindControls, bindKeys, bindPointers].forEach((bind) => bind(player));
} catch (error) {
  element("status").textContent = `This browser cannot show the plan: ${error.message}`;
  throw error;
}
