// Fetching the traces of a view, and drawing them.

import { ask, byId, element, percent } from "./common.js";
import { floorTo } from "./axis.js";
import { NumberStrip, StateStrip, drawHistory } from "./strips.js";

const PIXELS_PER_TICK = 110;
const MOST_POINTS = 2000;
const HISTORY_POINTS = 400;

export class Chart {
  strips = [];
  pointer = null;
  marks = null;
  history = null;

  constructor(view, onRemove) {
    this.view = view;
    this.onRemove = onRemove;
  }

  // A trace remembers its range, and holds an error in place of points if the server had one.
  async trace(what, range, parameters = {}) {
    const points = Math.min(Math.max(byId("overlay").clientWidth, 100), MOST_POINTS);
    const answer = await ask(what, { ...range, points, ...parameters }).catch((error) => ({ error: error.message }));
    return { ...answer, range };
  }

  // The values are drawn first, since the other layers may take longer. Returns what kept a layer from being drawn.
  async load() {
    const { view } = this;
    const { range, picked } = view;
    const numbers = picked.filter((series) => !series.isState);
    const fill = (layer, members) =>
      Promise.all(members.map(async (series) => (series[layer] = await this.trace(layer, range, { series: series.name }))));
    await fill("values", numbers);
    this.draw();
    const [previews] = await Promise.all([
      fill("preview", view.preview ? numbers : []),
      fill("values", picked.filter((series) => series.isState)),
      view.refreshes && this.trace("refreshes", range).then((marks) => (this.marks = marks)),
      this.loadHistory(numbers[0]?.name),
    ]);
    this.draw();
    return [...previews, view.refreshes && this.marks].find((trace) => trace?.error)?.error;
  }

  async loadHistory(name) {
    const { extent } = this.view;
    if (this.history?.name === name && this.history?.range === extent) return;
    const trace = name === undefined ? { range: extent } : await this.trace("values", extent, { series: name, points: HISTORY_POINTS });
    this.history = { ...trace, name };
  }

  draw() {
    const { view } = this;
    const { range } = view;
    if (!view.preview) for (const series of view.picked) series.preview = null;
    this.arrangeStrips();
    for (const strip of this.strips) {
      const layers = strip.members.flatMap((series) => [series.values, series.preview]);
      redraw(strip, [range.start, range.end, ...layers], () => strip.draw(range));
    }
    const history = byId("history").firstElementChild;
    redraw({ node: history }, [this.history], () => drawHistory(history, this.history));
    this.drawAxis();
    this.point(this.pointer);
  }

  arrangeStrips() {
    const { picked, together } = this.view;
    const numbers = picked.filter((series) => !series.isState);
    const alone = picked.filter((series) => series.isState || !together).map((series) => [series]);
    const groups = together && numbers.length ? [numbers, ...alone] : alone;
    const strips = groups.map(
      (members) =>
        this.strips.find((strip) => same(strip.members, members)) ??
        new (members[0].isState ? StateStrip : NumberStrip)(members, this.onRemove),
    );
    if (same(strips, this.strips)) return;
    for (const strip of this.strips) if (!strips.includes(strip)) strip.discard();
    byId("strips").append(...strips.map((strip) => strip.node));
    this.strips = strips;
  }

  drawAxis() {
    const { view, marks } = this;
    const left = (position) => ({ left: percent(view.shareOf(position)) });
    const visible = (position) => view.range.start <= position && position < view.range.end;
    const most = Math.max(2, Math.floor(byId("axis").clientWidth / PIXELS_PER_TICK));
    const ticks = view.summary.rows ? view.axis.ticks(view.range, most).filter((tick) => visible(tick.position)) : [];
    const labelled = ticks.filter((tick) => view.shareOf(tick.position) < 0.985); // a later label would jut out
    byId("axis").replaceChildren(...labelled.map((tick) => element("span", tick.major ? "major" : "", tick.text, left(tick.position))));
    byId("grid").replaceChildren(...ticks.map((tick) => element("div", "", "", left(tick.position))));
    const refreshes = (view.refreshes && marks?.x) || [];
    const marked = refreshes.map((x) => marks.range.start + BigInt(Math.round(x))).filter(visible);
    byId("marks").replaceChildren(...marked.map((position) => element("div", "", "", left(position))));
    byId("refreshes").textContent = view.refreshes && marks?.x ? `Refreshes: ${marked.length}` : "Refreshes";
    const [from, to] = [view.range.start, view.range.end].map((position) => view.shareOf(position, view.extent));
    Object.assign(byId("thumb").style, { left: `min(${percent(from)}, 100% - 4px)`, width: percent(to - from) });
  }

  // Reads out what lies under the pointer. The cursor jumps to a single reading where there is one.
  point(share) {
    const { view } = this;
    this.pointer = share;
    const reading = this.strips.map((strip) => strip.readOut(view.range, share)).find((position) => position != null);
    const cursor = byId("cursor");
    cursor.hidden = share == null || !this.strips.length || !view.summary.rows;
    if (cursor.hidden) return;
    const step = reading == null ? view.roundingStep(view.range) : view.resolution;
    const position = floorTo((reading ?? view.positionAt(share)) + step / 2n, step);
    cursor.style.left = percent(Math.min(Math.max(view.shareOf(position), 0), 1));
    cursor.firstChild.textContent = view.axis.text(position);
    cursor.firstChild.style.transform = `translateX(${percent(-Math.max(0.5, 5 * share - 4))})`;
  }
}

const same = (these, those) => these.length === those.length && these.every((item, n) => item === those[n]);
const drawnWith = new WeakMap();

// Drawing is the slow part, so it is skipped while its inputs and its size stay the same.
function redraw({ node }, inputs, draw) {
  const now = [node.clientWidth, node.clientHeight, getComputedStyle(node).color, ...inputs];
  if (!same(now, drawnWith.get(node) ?? [])) draw();
  drawnWith.set(node, now);
}
