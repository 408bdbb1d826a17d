// The words and the chart around the view. Names from files are only ever set as text.

import { blank, css } from "./plan.js";

export const element = (id) => document.getElementById(id);
const figure = (value, digits = 0) => value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const node = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });

function fillList(id, rows) {
  element(id).replaceChildren(...rows.filter(Boolean).flatMap(([label, value]) => [node("dt", label), node("dd", value)]));
}

/** The leaves of nested settings, with their keys. */
function leaves(value, key) {
  if (value === null || value === undefined) return [];
  if (typeof value !== "object" || Array.isArray(value)) return [[key.replaceAll("_", " "), String(value)]];
  return Object.entries(value).flatMap(([inner, leaf]) => leaves(leaf, `${key} ${inner}`.trim()));
}

export function showSummary(plan) {
  const { report } = plan;
  const violations = Object.values(report.violations).reduce((sum, count) => sum + count);
  const [kind, verdict] = [
    violations > 0 && ["invalid", `Not valid: ${figure(violations)} ${violations === 1 ? "violation" : "violations"}`],
    plan.isLifelong && ["solved", "Lifelong, with no violation"],
    !report.solved && ["partial", `Partial: ${figure(report.agents - report.at_goal)} not arrived`],
    ["solved", "Solved, with no violation"],
  ].find(Boolean);
  const size = plan.size.slice(0, plan.isSolid ? 3 : 2).join(" × ");
  document.title = `${plan.map} · GuardPIBT`;
  element("map").textContent = plan.map;
  element("shape").textContent = `${size} · ${plan.moves} moves${plan.strictDiagonals ? " · strict diagonals" : ""}`;
  element("verdict").textContent = verdict;
  element("verdict").classList.add(kind);
  const results = plan.isLifelong
    ? [["Steps", figure(report.makespan)], ["Goals reached", figure(report.goals_reached)], ["Goals a step", figure(report.throughput, 2)]]
    : [["Makespan", figure(report.makespan)], ["Sum of costs", figure(report.soc)], ["Cost an agent", figure(report.soc / report.agents, 2)]];
  if (plan.isLifelong) element("curve").setAttribute("aria-label", "Goals reached over time");
  fillList("summary", [
    ["Agents", figure(report.agents)],
    ...results,
    report.solved && plan.lowerBound > 0 && ["Over the lower bound", `${figure(report.soc / plan.lowerBound, 3)} ×`],
    ["Distance travelled", figure(report.motion_length)],
    ["Waits", figure(report.waits)],
    ["Congestion", `${figure(100 * report.congestion, 1)}%`],
  ]);
  element("violations").replaceChildren(...(report.first_violations ?? []).map((words) => node("li", words)));
  element("violations").hidden = violations === 0;
  const shown = plan.omissions.join(", ").replace(/\d+/g, (digits) => figure(Number(digits)));
  element("sampling").textContent = `Sampled: the view shows ${shown}. The figures, the curve and the heat maps count every agent.`;
  element("sampling").hidden = plan.omissions.length === 0;
  const settings = leaves(plan.settings, "");
  fillList("settings", [!plan.settings?.seed && ["seed", plan.seed], ...settings]);
  element("settings-box").hidden = settings.length === 0;
  const ramp = element("ramp").getContext("2d");
  plan.colours.heat.forEach((colour, level) => {
    ramp.fillStyle = css(colour);
    ramp.fillRect(level, 0, 1, 1);
  });
}

function showAgent(plan, { selected, time }, query) {
  if (selected === null) {
    const absent = plan.count < plan.report.agents ? "not in the sample" : "no such agent";
    return fillList("agent", query ? [[query, absent]] : []);
  }
  const show = (cell) => (cell ? `(${cell.slice(0, plan.isSolid ? 3 : 2).join(", ")})` : "not on the map");
  const goal = plan.goal(selected);
  const endsOnGoal = () => plan.cell(selected, plan.times.length - 1).every((side, axis) => side === goal[axis]);
  const arrives = plan.comesAndGoes ? plan.lastMoves[selected] <= plan.steps : endsOnGoal();
  fillList("agent", [
    ["Number", String(plan.agents[selected])],
    plan.names.length > 0 && ["Name", plan.names[selected]],
    ["Start", show(plan.start(selected))],
    ["Now", show(plan.cell(selected, plan.frameAt(time)[0]))],
    ["Goal", show(goal)],
    !plan.isLifelong && ["Arrives", arrives ? `step ${figure(plan.lastMoves[selected])}` : "never"],
  ]);
}

/** The share of agents on their goals over time, or the goals reached, bright up to the present. */
function drawCurve(plan, time) {
  const [context, width, height] = blank(element("curve"));
  const xOf = (step) => 6 + ((width - 12) * step) / Math.max(1, plan.steps);
  const most = plan.isLifelong ? Math.max(1, plan.report.goals_reached) : plan.report.agents;
  const yOf = (frame) => height - 2 - ((height - 8) * plan.onGoal[frame]) / most;
  const last = plan.times.length - 1;
  const line = new Path2D();
  for (let frame = 0; frame < last; frame += Math.ceil(last / width)) line.lineTo(xOf(plan.times[frame]), yOf(frame));
  line.lineTo(xOf(plan.steps), yOf(last));
  const area = new Path2D(line);
  area.lineTo(xOf(plan.steps), height);
  area.lineTo(xOf(0), height);
  for (const [colour, from, to] of [[[94, 234, 212], 0, xOf(time)], [[110, 126, 160], xOf(time), width]]) {
    context.save();
    context.beginPath();
    context.rect(from, 0, to - from, height);
    context.clip();
    Object.assign(context, { fillStyle: css(colour, 0.16), strokeStyle: css(colour), lineWidth: 1.5 });
    context.fill(area);
    context.stroke(line);
    context.restore();
  }
  const [frame, next, share] = plan.frameAt(time);
  context.fillStyle = "#fff";
  context.fillRect(xOf(time) - 0.75, 0, 1.5, height);
  context.beginPath();
  context.arc(xOf(time), Math.min(height - 4, yOf(frame) + (yOf(next) - yOf(frame)) * share), 4, 0, 2 * Math.PI);
  context.fill();
}

export function showState(plan, state) {
  const heat = plan.heat[state.heat];
  element("clock").textContent = `Step ${figure(Math.floor(state.time))} of ${figure(plan.steps)}`;
  const count = figure(plan.onGoal[plan.frameAt(state.time)[0]]);
  element("arrived").textContent = plan.isLifelong ? `${count} goals reached` : `${count} of ${figure(plan.report.agents)} on their goals`;
  element("time").value = state.time;
  element("play").setAttribute("aria-label", state.playing ? "Pause" : "Play");
  element("ground").value = state.ground;
  element("ceiling").value = state.ceiling;
  element("slice").textContent = `z ${state.ground} to ${state.ceiling}`;
  element("legend").hidden = !heat;
  if (heat) {
    const what = state.heat === "traffic" ? "Moves into" : "Waits away from a goal in";
    const where = heat.scale > 1 ? `each block of ${heat.scale} cells a side` : "each cell";
    element("legend-text").textContent = `${what} ${where}, over the whole run: 1 to ${figure(heat.peak)} or more.`;
  }
  showAgent(plan, state, element("find").value.trim());
  drawCurve(plan, state.time);
}
