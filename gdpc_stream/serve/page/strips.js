// The strips of the chart. Plotly draws the numbers. It reads markup in text, so names and words never reach it.

import { element, percent } from "./common.js";

const GUTTER = 72; // as in style.css
const EDGE = 16;
const MOST_MARKERS = 250;
const MOST_WORDS_KEYED = 6;
const PIXELS_PER_LETTER = 7;
const NEAR = 0.02; // of the range: how far from the pointer a reading is still read out
const GREY = "#8b95a5";
const PASTELS = ["#9cc2f7", "#f8c98c", "#97dbc9", "#f3a9b2", "#cdb6ee", "#dede8f", "#a3dcef", "#d9bfa6", "#efb8e0", "#b9dd9f"];

// Where a trace's x lies in the range on show, from 0 to 1. The trace may still be that of an earlier range.
const shareOf = (trace, range) => (x) => (x + Number(trace.range.start - range.start)) / Number(range.end - range.start);

class Legend {
  constructor(series, onRemove) {
    this.reading = element("span", "reading");
    const name = Object.assign(element("span", "name", series.name), { title: series.name });
    const remove = Object.assign(element("button", "", "×"), { title: "Remove", onclick: () => onRemove(series.name) });
    this.node = element("div", "legend");
    const swatch = element("span", "swatch", "", { background: series.isState ? GREY : series.color });
    this.node.append(swatch, name, element("span", "unit", series.unit), remove, this.reading);
  }

  // `text` is what lies under the pointer. A problem goes before it.
  show(trace, text = "") {
    const empty = trace && !(trace.x ?? trace.bands)?.length;
    this.reading.textContent = trace?.error ?? (empty ? "no readings in this range" : text);
    this.reading.className = trace?.error ? "problem" : empty ? "reading unit" : "reading";
  }
}

class Strip {
  constructor(className, members, onRemove) {
    this.members = members;
    this.legends = members.map((series) => new Legend(series, onRemove));
    const header = element("header");
    header.append(...this.legends.map((legend) => legend.node));
    this.node = element("div", `strip ${className}`);
    this.node.append(header);
  }

  // Returns the position of the single reading under the pointer, if there is one.
  readOut(range, share) {
    const found = this.members.map((series, n) => {
      const under = share != null && series.values && !series.values.error ? this.under(series.values, range, share) : null;
      this.legends[n].show(series.values, under?.text);
      return under?.position;
    });
    return found.find((position) => position != null);
  }

  discard() {
    this.node.remove();
  }
}

export class NumberStrip extends Strip {
  constructor(members, onRemove) {
    super("numbers", members, onRemove);
    this.plot = element("div", "plot");
    this.base = element("span", "base");
    const canvas = element("div", "canvas");
    canvas.append(this.plot, this.base);
    this.node.append(canvas);
  }

  draw(range) {
    const ink = getComputedStyle(this.node).color;
    const lines = this.members.flatMap(({ values, preview, color }) => [
      ...(values?.x ? valueLines(values, range, color) : []),
      ...(preview?.x ? [previewLine(preview, range, ink)] : []),
    ]);
    const base = commonBase(lines);
    this.base.textContent = base ? `${base.toLocaleString("en", { maximumSignificantDigits: 17 })} +` : "";
    if (base) for (const line of lines) line.y = line.y.map((y) => (y === null ? null : y - base));
    const yaxis = { gridcolor: `${GREY}26`, zeroline: false, nticks: 6, exponentformat: "e", minexponent: 7, ticklabelstandoff: 6 };
    plot(this.plot, lines, { margin: { l: GUTTER, r: EDGE, t: 8, b: 10 }, yaxis });
  }

  under(trace, range, share) {
    const distances = trace.x.map(shareOf(trace, range)).map((at) => Math.abs(at - share));
    const nearest = distances.indexOf(Math.min(...distances));
    if (!(distances[nearest] < (trace.text ? 5 : 1) * NEAR)) return null;
    if (trace.text) return { text: trace.text[nearest], position: trace.range.start + BigInt(Math.round(trace.x[nearest])) };
    const [low, high] = [trace.low, trace.high].map((side) => Number(side[nearest].toPrecision(6)));
    return { text: low === high ? `${low}` : `${low} to ${high}` };
  }

  discard() {
    Plotly.purge(this.plot);
    super.discard();
  }
}

export class StateStrip extends Strip {
  constructor(members, onRemove) {
    super("states", members, onRemove);
    this.colors = new Map(); // a word keeps its colour while zooming
    this.bands = element("div", "bands plot-area");
    this.key = element("div", "key");
    this.node.firstChild.append(this.key);
    this.node.append(this.bands);
  }

  draw(range) {
    const trace = this.members[0].values;
    const pixels = this.bands.clientWidth;
    const nodes = (trace?.bands ?? []).flatMap(({ x, word, mixed }, n) => {
      const [left, right] = [x, trace.bands[n + 1]?.x ?? trace.end].map(shareOf(trace, range));
      if (right <= 0 || left >= 1) return [];
      if (!this.colors.has(word)) this.colors.set(word, PASTELS[this.colors.size % PASTELS.length]);
      const width = Math.min(right, 1) - Math.max(left, 0);
      const style = { left: percent(Math.max(left, 0)), width: percent(width), background: this.colors.get(word) };
      const band = element("div", "", width * pixels > PIXELS_PER_LETTER * Math.min(word.length + 2, 14) ? word : "", style);
      return mixed ? [band, element("div", "mixed", "", { left: style.left })] : [band];
    });
    this.bands.replaceChildren(...nodes);
    const words = [...new Set(trace?.bands?.map(({ word }) => word))].filter((word) => this.colors.has(word));
    const keyed = words.length <= MOST_WORDS_KEYED ? words : [];
    this.key.replaceChildren(...keyed.map((word) => element("span", "name", word, { borderColor: this.colors.get(word) })));
  }

  under(trace, range, share) {
    const at = shareOf(trace, range);
    const band = share < at(trace.end) && trace.bands.findLast(({ x }) => at(x) <= share);
    return band ? { text: band.mixed && share - at(band.x) < 0.002 ? `several changes, then ${band.word}` : band.word } : null;
  }
}

// Numbers that differ only in late digits would not fit beside the axis. This much is then taken off them all.
function commonBase(lines) {
  const numbers = lines.flatMap((line) => line.y).filter((y) => y !== null);
  const [low, high] = [Math.min, Math.max].map((pick) => numbers.reduce((a, b) => pick(a, b), numbers[0]));
  const digitsInCommon = Math.floor(Math.log10(Math.abs(low) / (high - low)));
  return digitsInCommon >= 5 && high > low ? Number(low.toPrecision(digitsInCommon)) : 0;
}

// The small picture of the whole history.
export function drawHistory(node, trace) {
  plot(node, trace?.x ? valueLines(trace, trace.range, GREY) : [], { margin: { l: 0, r: 0, t: 3, b: 3 }, yaxis: { visible: false } });
}

function plot(node, lines, layout) {
  const common = {
    width: Math.max(node.clientWidth, 10),
    height: Math.max(node.clientHeight, 10),
    showlegend: false,
    paper_bgcolor: "#0000",
    plot_bgcolor: "#0000",
    font: { family: getComputedStyle(node).fontFamily, size: 11, color: getComputedStyle(node).getPropertyValue("--faint") },
    xaxis: { range: [0, 1], visible: false, type: "linear" },
  };
  Plotly.react(node, lines, { ...common, ...layout, yaxis: { visible: lines.length > 0, ...layout.yaxis } }, { staticPlot: true });
}

// The indices of the points, cut where the series has no readings for much longer than usual.
function segments(x) {
  const distances = x.slice(1).map((at, n) => at - x[n]);
  const positive = distances.filter((distance) => distance > 0).sort((a, b) => a - b);
  const longest = Math.max(10 * (positive[positive.length >> 1] ?? 0), (x.at(-1) - x[0]) / 200);
  const found = [];
  x.forEach((_, n) => (n === 0 || distances[n - 1] > longest ? found.push([n]) : found.at(-1).push(n)));
  return found;
}

function valueLines(trace, range, color) {
  const x = trace.x.map(shareOf(trace, range));
  if (!x.length) return [];
  const parts = segments(trace.x);
  const along = (forth, back) => parts.flatMap((part) => [...part.map((n) => forth[n]), ...(back ? part.map((n) => back[n]).reverse() : []), null]);
  const line = trace.y
    ? { x: along(x), y: along(trace.y), line: { color, width: 1.4 } }
    : { x: along(x, x), y: along(trace.high, trace.low), line: { color, width: 1 }, fill: "toself", fillcolor: `${color}88` };
  // A point on its own makes no line, so it always gets a marker.
  const marked = trace.y && x.length <= MOST_MARKERS ? parts.flat() : parts.filter((part) => part.length === 1).flat();
  const markers = { x: marked.map((n) => x[n]), y: marked.map((n) => (trace.y ?? trace.high)[n]), marker: { color, size: 5 } };
  return [{ mode: "lines", ...line }, ...(marked.length ? [{ mode: "markers", ...markers }] : [])];
}

function previewLine(trace, range, color) {
  const x = trace.x.map(shareOf(trace, range));
  const along = (side) => segments(trace.x).flatMap((part) => [...part.map((n) => side[n]), null]);
  return { mode: "lines", x: along(x), y: along(trace.y), line: { color, width: 1.3 }, opacity: 0.85 };
}
