// What is on show, and its form in the address.

import { RowAxis, SECOND, TimeAxis, floorTo } from "./axis.js";
import { ask, query } from "./common.js";

export const SWITCHES = ["follow", "together", "preview", "refreshes"];
export const MOST_SERIES = 24; // each is a request at every zoom

const COLORS = ["#2f6fdb", "#e07b18", "#14968b", "#d6455d", "#8d5bc4", "#6f9a1d", "#1f9fd1", "#a5703f", "#cf58ad", "#6b7a90"];
const SERIES_AT_FIRST = 4;
const SHORTEST_RANGE = 4n; // in steps of the archive's clock

export class View {
  picked = []; // series as the server describes them, each with a colour and its traces
  zoomed = null; // a range, or null for everything, however that grows

  // Returns whether the archive has changed.
  async catchUp() {
    const summary = await ask("summary");
    if (JSON.stringify(summary) === JSON.stringify(this.summary)) return false;
    this.summary = summary;
    this.axis = summary.timed ? new TimeAxis(summary.zone) : new RowAxis();
    this.resolution = BigInt(summary.resolution);
    const [start, end] = [BigInt(summary.start), BigInt(summary.end)];
    // Some room after the last row, or it would be drawn on the very edge.
    const step = this.roundingStep({ start, end });
    this.extent = { start, end: floorTo(end + (end - start) / 500n, step) + step };
    return true;
  }

  get range() {
    if (!this.zoomed) return this.extent;
    if (!this.follow) return this.zoomed;
    const length = this.zoomed.end - this.zoomed.start;
    const end = BigInt(this.summary.end) + floorTo(length / 50n, this.resolution);
    return { start: end - length, end };
  }

  positionAt(share, { start, end } = this.range) {
    return start + BigInt(Math.round(share * Number(end - start)));
  }

  shareOf(position, { start, end } = this.range) {
    return Number(position - start) / Number(end - start);
  }

  // A round step that is too small to see in this range. It keeps the address and the cursor's time readable.
  roundingStep({ start, end }) {
    let step = this.resolution;
    while (step * 10_000n <= end - start && step < SECOND) step *= 10n;
    return step;
  }

  // Stays within the archive.
  zoomTo(start, end) {
    const step = this.roundingStep({ start, end });
    const shortest = SHORTEST_RANGE * this.resolution;
    const length = end - start < shortest ? shortest : floorTo(end - start + step / 2n, step);
    start = floorTo(start + step / 2n, step);
    if (start > this.extent.end - length) start = floorTo(this.extent.end - length + step - 1n, step);
    if (start < this.extent.start) start = this.extent.start;
    this.zoomed = length >= this.extent.end - this.extent.start ? null : { start, end: start + length };
  }

  pick(series) {
    const used = this.picked.filter((one) => !one.isState).map((one) => one.color);
    const color = COLORS.find((color) => !used.includes(color)) ?? COLORS[used.length % COLORS.length];
    this.picked.push({ ...series, color });
  }

  drop(name) {
    this.picked = this.picked.filter((series) => series.name !== name);
  }

  address() {
    const [start, end] = this.zoomed ? [this.range.start, this.range.end].map(this.axis.exact) : [];
    const switches = Object.fromEntries(SWITCHES.map((name) => [name, this[name] && "1"]));
    const series = this.picked.length ? this.picked.map(({ name }) => name) : "";
    return `#${query({ series, start, end, ...switches }).replaceAll("%3A", ":")}`;
  }

  // Takes all that it can from the address, and then throws if some of it made no sense.
  async restore(address) {
    const given = new URLSearchParams(address.slice(1));
    const names = [...new Set(given.getAll("series"))].slice(0, MOST_SERIES);
    const { series } = await ask("series", { name: names });
    const named = names.map((name) => series.find((one) => one.name === name));
    for (const name of SWITCHES) this[name] = given.has(name);
    this.picked = [];
    for (const one of names.length ? named.filter(Boolean) : series.slice(0, SERIES_AT_FIRST)) this.pick(one);
    this.zoomed = null;
    if (given.has("start") || given.has("end")) await this.zoomToText(given.get("start"), given.get("end"), this.extent);
    const unknown = names.find((name, n) => name && !named[n]);
    if (unknown) throw new Error(`The archive has no series “${unknown}”.`);
  }

  // An end with no text is that of `otherwise`.
  async zoomToText(startText, endText, otherwise) {
    const position = async (text) => (text ? BigInt((await ask("position", { text })).position) : null);
    const start = (await position(startText)) ?? otherwise.start;
    const end = (await position(endText)) ?? otherwise.end;
    if (start < end) this.zoomed = { start, end };
    else if (startText && endText) throw new Error("The range must start before it ends.");
    else {
      const length = otherwise.end - otherwise.start;
      this.zoomed = startText ? { start, end: start + length } : { start: end - length, end };
    }
  }
}
