// Plays the data that page.py writes. Users' text must only ever be set as textContent.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const slider = byId("time");
const SPEEDS = [0.1, 0.25, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000];

function add(parent, name, attributes = {}, text = "") {
  const element = document.createElementNS(byId("scene").namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function seconds(time) {
  return `${time.toLocaleString("en", { minimumFractionDigits: 1, maximumFractionDigits: 1 })} s`;
}

// How many of the rising `times` have come. Of spans' starts and ends, an odd count is inside one.
function passed(times, now) {
  let low = 0;
  for (let high = times.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (times[middle] <= now) low = middle + 1;
    else high = middle;
  }
  return low;
}

function placeOf({ t, x, y }, now) {
  const next = passed(t, now);
  const last = Math.max(next - 1, 0);
  if (next === 0 || next === t.length) return [x[last], y[last]];
  const share = (now - t[last]) / (t[next] - t[last]);
  return [x[last] + share * (x[next] - x[last]), y[last] + share * (y[next] - y[last])];
}

function addRobot(robot) {
  const body = add(byId("robots"), "g", { class: "robot" });
  const tip = add(body, "title");
  add(body, "circle", { class: "ring", r: 1.25 });
  add(body, "circle", { r: 1, fill: robot.colour });
  add(body, "path", { class: "load", d: "M-.5-.5h1v1h-1z" });
  const name = add(byId("names"), "text", { y: -1.4 * data.radius - 3 }, robot.label);
  return { ...robot, body, tip, name };
}

function addHeatMap({ cells, side, summary }) {
  for (const [x, y, waited, fill] of cells) {
    const square = { x: x - side / 2, y: y - side / 2, width: side, height: side, fill };
    add(add(byId("heat"), "rect", square), "title", {}, `${seconds(waited)} waited here`);
  }
  byId("heat-summary").textContent = summary;
  if (cells.length) byId("heat-most").textContent = seconds(cells.at(-1)[2]);
  byId("heat-scale").hidden = byId("show-heat").parentNode.hidden = !cells.length;
}

function addSwitch(box, layer) {
  const follow = () => byId(layer).classList.toggle("off", !byId(box).checked);
  byId(box).addEventListener("change", follow);
  follow();
}

const robots = data.robots.map(addRobot);
let now = data.start;
let nextFrame = null;

function show(time) {
  now = Math.min(Math.max(time, data.start), data.end);
  let waiting = 0;
  for (const robot of robots) {
    const move = `translate(${placeOf(robot, now).join(" ")})`;
    const carries = passed(robot.carries, now);
    robot.body.setAttribute("transform", `${move} scale(${data.radius})`);
    robot.name.setAttribute("transform", move);
    const loaded = robot.body.classList.toggle("loaded", carries % 2 === 1);
    waiting += robot.body.classList.toggle("waiting", passed(robot.waits, now) % 2 === 1);
    const tip = loaded ? `${robot.id}: ${robot.tasks[carries >> 1]}` : robot.id;
    if (robot.tip.textContent !== tip) robot.tip.textContent = tip;
  }
  const side = data.radius;
  const squares = data.pods
    .filter(([from, until]) => from <= now && now < until)
    .map(([, , x, y]) => `M${x - side / 2} ${y - side / 2}h${side}v${side}h${-side}z`);
  byId("pods").setAttribute("d", [...new Set(squares)].join(""));
  const done = `${passed(data.finishes, now)} of ${data.taskCount} tasks done, `;
  byId("status").textContent = `${data.taskCount ? done : ""}${waiting} waiting`;
  byId("clock").textContent = `${seconds(now)} of ${seconds(data.end)}`;
  slider.value = now;
  slider.setAttribute("aria-valuetext", seconds(now));
}

function pause() {
  cancelAnimationFrame(nextFrame);
  nextFrame = null;
  byId("play").textContent = "Play";
}

function play() {
  let before = null;
  function step(milliseconds) {
    // A hidden tab gets no frames, and goes on from where it was.
    const elapsed = Math.min((milliseconds - (before ?? milliseconds)) / 1000, 0.5);
    before = milliseconds;
    show(now + elapsed * byId("speed").value);
    if (now < data.end) nextFrame = requestAnimationFrame(step);
    else pause();
  }
  if (now >= data.end) show(data.start);
  nextFrame = requestAnimationFrame(step);
  byId("play").textContent = "Pause";
}

const playOrPause = () => (nextFrame === null ? play() : pause());

document.title = data.title || document.title;
byId("title").textContent = data.title;
byId("scene").setAttribute("viewBox", `0 0 ${data.size.join(" ")}`);
byId("floor").setAttribute("width", data.size[0]);
byId("floor").setAttribute("height", data.size[1]);
for (const speed of SPEEDS) byId("speed").add(new Option(`${speed}\u00d7`, speed));
byId("speed").value = SPEEDS.filter((speed) => speed <= data.speed).pop() ?? SPEEDS[0];
byId("show-names").checked = data.named;
addHeatMap(data.heat);
addSwitch("show-names", "names");
addSwitch("show-heat", "heat");
Object.assign(slider, { min: data.start, max: data.end });
slider.addEventListener("input", () => show(Number(slider.value)));
byId("play").addEventListener("click", playOrPause);
document.addEventListener("keydown", (event) => {
  if (event.key === " " && [document.body, slider].includes(event.target)) {
    event.preventDefault();
    playOrPause();
  }
});
show(data.start);
