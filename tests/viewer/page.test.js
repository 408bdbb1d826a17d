// Uses the page as a person would, in headless Chromium. Run it through scripts/test-viewer.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import puppeteer from "puppeteer-core";

const folder = mkdtempSync(join(tmpdir(), "viewer-"));
const guardpibt = (...args) => execFileSync(process.env.GUARDPIBT, args, { cwd: folder, encoding: "utf8", stdio: "pipe" });
const write = (name, text) => writeFileSync(join(folder, name), text);
const HOSTILE = "</script><img src=x onerror=alert(1)>{{script}}";
let browser;

before(async () => {
  // WebGL runs in software; Chromium's sandbox cannot start as root, which CI is.
  const args = ["--enable-unsafe-swiftshader", "--use-angle=swiftshader", ...(process.getuid() === 0 ? ["--no-sandbox"] : [])];
  browser = await puppeteer.launch({ executablePath: process.env.CHROMIUM, args, pipe: true, timeout: 120_000 });
});

after(async () => {
  await browser?.close();
  rmSync(folder, { recursive: true });
});

/** Draws a plan and opens its page offline. `finish` fails on any error, dialog or request. */
async function open(name, args, prepare) {
  guardpibt("view", ...args, "-o", `${name}.html`);
  const page = await browser.newPage();
  const url = pathToFileURL(join(folder, `${name}.html`)).href;
  const problems = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
  page.on("dialog", (dialog) => problems.push("dialog") && dialog.dismiss());
  page.on("request", (request) => request.url() === url || /^(data|blob):/.test(request.url()) || problems.push(request.url()));
  page.setDefaultTimeout(120_000);
  await page.setViewport({ width: 1200, height: 760 });
  await page.setOfflineMode(true);
  if (prepare) await page.evaluateOnNewDocument(prepare);
  await page.goto(url);
  await page.waitForFunction(() => !document.getElementById("status").checkVisibility());
  const settle = () => page.evaluate(() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done))));
  const stage = await (await page.$("#stage")).boundingBox();
  const centre = [stage.x + stage.width / 2, stage.y + stage.height / 2];
  const picture = () => settle().then(() => page.screenshot({ clip: { ...stage, y: 60, height: stage.height - 100 }, encoding: "base64" }));
  return {
    page,
    centre,
    picture,
    text: (selector) => settle().then(() => page.$eval(selector, (found) => found.innerText.replace(/\s+/g, " "))),
    slide: (selector, value) => page.$eval(selector, (slider, value) => {
      slider.value = value;
      slider.dispatchEvent(new Event("input"));
    }, value),
    async drag(button) {
      await page.mouse.move(...centre);
      await page.mouse.down({ button });
      await page.mouse.move(centre[0] + 90, centre[1] + 30);
      await page.mouse.up({ button });
    },
    async changes(what, action) {
      const earlier = await picture();
      await action();
      assert.ok((await picture()) !== earlier, `${what} changes the view`);
    },
    async finish() {
      await settle();
      if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) });
      assert.deepEqual(problems, []);
      await page.close();
    },
  };
}

// One agent waits in the middle of the map and then leaves it; the other takes two steps.
const schedule = (z) => JSON.stringify({
  schedule: {
    [HOSTILE]: [{ x: 2, y: 1, z, t: 0 }, { x: 3, y: 1, z, t: 3 }, { x: 4, y: 1, z, t: 4 }],
    other: [{ x: 0, y: 0, z: 0, t: 0 }, { x: 0, y: 1, z: 0, t: 1 }, { x: 0, y: 2, z: 0, t: 2 }],
  },
});
const instance = (z) => JSON.stringify({
  map: { dimensions: [5, 3, 2 * z + 1], obstacles: [[3, 0, 0], [1, 0, 2 * z]] },
  agents: [{ name: "other", start: [0, 0], goal: [0, 2] }, { name: HOSTILE, start: [2, 1, z], goal: [4, 1, z] }],
});
write("flat-plan.yaml", schedule(0));
write("solid-plan.yaml", schedule(1));
write("<b>flat.yaml", instance(0));
write("solid.yaml", instance(1));
const FLAT = ["flat-plan.yaml", "-m", "<b>flat.yaml"];
const SOLID = ["solid-plan.yaml", "-m", "solid.yaml", "--step", "0"];

test("time can be played, paused, stepped and dragged", async () => {
  const { page, text, slide, changes, finish } = await open("time", [...FLAT, "--step", "0"]);
  assert.equal(await text("#timeline p"), "Step 0 of 4 0 of 2 on their goals");
  assert.match(await text("#summary"), /^Agents 2 Makespan 4 Sum of costs 6 /);
  await changes("the slider", () => slide("#time", 2));
  assert.equal(await text("#timeline p"), "Step 2 of 4 1 of 2 on their goals");
  await page.keyboard.press("ArrowLeft");
  assert.equal(await text("#clock"), "Step 1 of 4");
  await page.select("#speed", "2000");
  await page.click("#play");
  await page.waitForFunction(() => document.getElementById("arrived").textContent.startsWith("2 of 2"));
  await page.select("#speed", "1");
  await page.click("#play");
  await page.waitForSelector("#play[aria-label=Pause]");
  await page.click("#play");
  await page.waitForSelector("#play[aria-label=Play]");
  assert.match(await text("#clock"), /^Step [0-3] of 4/);
  await finish();
});

test("a click shows an agent, and its name stays text", async () => {
  const { page, centre, text, changes, finish } = await open("agent", [...FLAT, "--step", "0"]);
  await changes("a click", () => page.mouse.click(...centre));
  assert.equal(await text("#agent"), `Number 1 Name ${HOSTILE} Start (2, 1) Now (2, 1) Goal (4, 1) Arrives step 4`);
  assert.equal(await text("#map"), "<b>flat.yaml");
  assert.equal(await page.$("img, b"), null);
  await page.type("#find", "other");
  assert.match(await text("#agent"), /^Number 0 .* Arrives step 2$/);
  await finish();
});

test("a 2D view pans, zooms and shows heat", async () => {
  const { page, text, picture, drag, changes, finish } = await open("flat", [...FLAT, "--step", "1"]);
  const opening = await picture();
  await changes("dragging", () => drag("left"));
  await changes("the wheel", () => page.mouse.wheel({ deltaY: -200 }));
  await page.click("#fit");
  assert.ok((await picture()) === opening, "Fit restores the view");
  await changes("the heat map", () => page.click("#heat label:nth-child(2)"));
  assert.match(await text("#legend"), /^Waits away from a goal in each cell.* 1 to 8 or more/);
  await finish();
});

test("a 3D view orbits, pans, zooms, slices and picks", async () => {
  const { page, centre, text, slide, drag, changes, finish } = await open("solid", SOLID);
  assert.match(await text("#help"), /orbit/);
  await changes("orbiting", () => drag("left"));
  await page.mouse.click(...centre);
  assert.match(await text("#agent"), /Now \(2, 1, 1\) Goal \(4, 1, 1\)/);
  await page.keyboard.press("Escape");
  await changes("the slice", () => slide("#ceiling", 0));
  await page.mouse.click(...centre);
  assert.doesNotMatch(await text("#agent"), /Number 1/);
  await changes("panning", () => drag("right"));
  await changes("the wheel", () => page.mouse.wheel({ deltaY: -200 }));
  await changes("the heat map", () => page.click("#heat label:nth-child(3)"));
  await changes("the top view", () => page.click("#camera label:nth-child(2)"));
  await finish();
});

test("without WebGL a 3D plan is shown from above", async () => {
  const { text, slide, changes, finish } = await open("no-webgl", SOLID, () => {
    const { getContext } = HTMLCanvasElement.prototype;
    HTMLCanvasElement.prototype.getContext = function (kind) {
      return kind === "2d" ? getContext.call(this, kind) : null;
    };
  });
  assert.match(await text("#help"), /needs WebGL/);
  await changes("the slider", () => slide("#time", 4));
  await finish();
});

test("a sampled page says so, and still counts every agent", async () => {
  const solve = ["solve", "--scene", "city-3d", "-N", "2000", "-o", "city.gplan", "--json"];
  const { makespan } = JSON.parse(guardpibt(...solve));
  const { page, text, finish } = await open("sampled", ["city.gplan", "--sample", "1500", "--frames", "20"]);
  assert.match(await text("#sampling"), /shows 1,500 of 2,000 agents, one step in \d+/);
  await page.keyboard.press("End");
  assert.equal(await text("#timeline p"), `Step ${makespan} of ${makespan} 2,000 of 2,000 on their goals`);
  await finish();
});

test("a faulty plan is shown with its faults", async () => {
  write("faulty.paths", "Agent 0:(0,0)->(2,0)->\nAgent 1:(1,2)->(1,3)->(1,4)->\n");
  const { text, finish } = await open("faulty", ["faulty.paths", "-m", "<b>flat.yaml"]);
  assert.equal(await text("#verdict"), "Not valid: 1 violation");
  assert.equal(await text("#violations"), "step 1: agent 0 jumps from (0, 0) to (0, 2)");
  await finish();
});

test("a lifelong plan shows the goals reached, and each agent's goal of the moment", async () => {
  const plan = fileURLToPath(new URL("../fixtures/plan-v2.gplan", import.meta.url));
  const { page, text, slide, finish } = await open("lifelong", [plan, "--step", "0"]);
  assert.match(await text("#summary"), /^Agents 2 Steps 12 Goals reached 9 Goals a step 0.75 /);
  await page.type("#find", "0");
  for (const [step, reached, goal] of [[1, 0, "(2, 0)"], [3, 1, "(0, 0)"], [12, 9, "(2, 0)"], [2, 1, "(0, 0)"]]) {
    await slide("#time", step);
    assert.equal(await text("#arrived"), `${reached} goals reached`);
    assert.ok((await text("#agent")).endsWith(`Goal ${goal}`), `step ${step}`);
  }
  await finish();
});

test("agents that come and go are shown only on the map, and a zone while it is closed", async () => {
  const plan = fileURLToPath(new URL("../fixtures/plan-v3.gplan", import.meta.url));
  const { page, text, slide, picture, changes, finish } = await open("day", [plan, "--step", "0"]);
  await changes("an entry", () => slide("#time", 2));
  await slide("#time", 0);
  const empty = await picture();
  await slide("#time", 1);
  assert.ok((await picture()) !== empty, "the zone is closed before anybody has entered");
  await page.type("#find", "0");
  for (const [step, now] of [[1, "not on the map"], [2, "(0, 0)"], [9, "not on the map"]]) {
    await slide("#time", step);
    assert.equal(await text("#agent"), `Number 0 Start (0, 0) Now ${now} Goal (5, 0) Arrives step 7`);
  }
  await finish();
});
