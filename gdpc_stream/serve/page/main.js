// Ties the page together: every change goes to the view, and then through `show`.

import { Chart } from "./chart.js";
import { ask, byId, element, latestOnly, query } from "./common.js";
import { listen } from "./gestures.js";
import { MOST_SERIES, SWITCHES, View } from "./view.js";

const FOLLOW_MILLISECONDS = 1000;
const GESTURE_MILLISECONDS = 400; // a pause this long ends a gesture, which is one step in the browser's history

const view = new View();
const chart = new Chart(view, (name) => toggle({ name }));
const notices = { action: null, chart: null, follow: null };
let listed = [];
let addressTimer = null;

function notify(source, text) {
  notices[source] = text;
  byId("notice").textContent = Object.values(notices).find(Boolean) ?? "";
  byId("notice").hidden = !byId("notice").textContent;
}

const drawSoon = latestOnly(async () => {
  await new Promise(requestAnimationFrame);
  chart.draw();
});
const load = latestOnly(async () => notify("chart", await chart.load()));

async function show() {
  document.body.ariaBusy = "true";
  showControls();
  drawSoon();
  await load();
  document.body.ariaBusy = "false";
}

// After something that the user did.
function changed(gesture) {
  const remember = () => location.hash !== view.address() && history.pushState(null, "", view.address());
  clearTimeout(addressTimer);
  if (gesture) addressTimer = setTimeout(remember, GESTURE_MILLISECONDS);
  else remember();
  notify("action", null);
  show();
}

function showControls() {
  const { summary, range, axis, picked } = view;
  document.title = `${summary.name} · gdpc-stream`;
  byId("name").textContent = summary.name;
  const size = `${summary.rows.toLocaleString("en")} rows of ${summary.series.toLocaleString("en")} series`;
  byId("facts").textContent = [size, summary.fidelity, summary.zone && `Times in ${summary.zone}`].filter(Boolean).join("\n");
  for (const side of ["start", "end"]) {
    if (document.activeElement !== byId(side)) byId(side).value = summary.rows ? axis.text(range[side]) : "";
  }
  for (const name of SWITCHES) byId(name).ariaPressed = String(Boolean(view[name]));
  byId("empty").hidden = picked.length > 0;
  byId("empty").textContent = summary.series ? "Pick a series from the list." : "The archive has no readings yet. Follow shows them as they come.";
  byId("clear").hidden = !picked.length;
  for (const [series, box] of listed) {
    const chosen = picked.find(({ name }) => name === series.name);
    box.checked = Boolean(chosen);
    box.style.accentColor = chosen && !chosen.isState ? chosen.color : "var(--faint)";
  }
  // Within the archive, since a negative row would count from the end.
  const [start, end] = view.zoomed ? [range.start, range.end].map((at) => axis.exact(at < view.extent.start ? view.extent.start : at)) : [];
  for (const link of byId("download").querySelectorAll("a")) {
    link.download = `${summary.name.replace(/\.zarr$/, "")}.${link.dataset.format}`;
    link.href = `read?${query({ start, end, columns: picked.map(({ name }) => name), ...link.dataset })}`;
    if (!picked.length) link.removeAttribute("href");
  }
}

const search = latestOnly(async () => {
  const { matches, series } = await ask("series", { search: byId("search").value });
  listed = series.map((one) => [one, Object.assign(element("input"), { type: "checkbox", onchange: () => toggle(one) })]);
  const rows = listed.map(([{ name, unit, isState }, box]) => {
    const row = Object.assign(element("label"), { title: name });
    row.append(box, element("span", "name", name), element("span", "unit", unit || (isState ? "state" : "")));
    return row;
  });
  byId("list").replaceChildren(...rows);
  const count = `${matches.toLocaleString("en")} series`;
  byId("matches").textContent = matches > series.length ? `The first ${series.length} of ${count}` : count;
  showControls();
});

function toggle(series) {
  const isPicked = view.picked.some(({ name }) => name === series.name);
  const isFull = !isPicked && view.picked.length >= MOST_SERIES;
  if (isPicked) view.drop(series.name);
  else if (!isFull) view.pick(series);
  changed();
  if (isFull) notify("action", `Up to ${MOST_SERIES} series are drawn at once. Remove one first.`);
}

const reporting = (task) => (event) => task(event).catch((error) => notify("action", error.message));

const restore = reporting(async () => {
  notify("action", null);
  await view.restore(location.hash).finally(show);
});

async function follow() {
  if (view.follow && !document.hidden) {
    try {
      const seriesBefore = view.summary.series;
      if (await view.catchUp()) {
        if (view.summary.series !== seriesBefore) await search();
        if (!seriesBefore) for (const [series] of listed.slice(0, 1)) view.pick(series);
        await show();
      }
      notify("follow", null);
    } catch (error) {
      notify("follow", error.message);
    }
  }
  setTimeout(follow, FOLLOW_MILLISECONDS);
}

function zoomTo(start, end, gesture) {
  view.zoomTo(start, end);
  if (view.zoomed && view.zoomed.end < BigInt(view.summary.end)) view.follow = false; // one has left the present
  changed(gesture);
}

function connectControls() {
  listen({
    zoom: (from, to, gesture) => zoomTo(view.positionAt(from), view.positionAt(to), gesture),
    everything: () => zoomTo(view.extent.start, view.extent.end + (view.extent.end - view.extent.start)),
    point: (share) => chart.point(share),
    centreOn(share) {
      const half = (view.range.end - view.range.start) / 2n;
      const centre = view.positionAt(share, view.extent);
      if (view.zoomed) zoomTo(centre - half, centre + half, "drag");
    },
  });
  for (const name of SWITCHES) {
    byId(name).onclick = () => {
      view.zoomed &&= view.range; // so that the picture stays when following ends
      view[name] = !view[name];
      changed();
    };
  }
  for (const side of ["start", "end"]) {
    byId(side).onchange = reporting(async () => {
      const typed = { [side]: byId(side).value };
      await view.zoomToText(typed.start, typed.end, byId(side).value ? view.range : { ...view.range, [side]: view.extent[side] });
      view.follow = false;
      changed();
    });
  }
  byId("search").oninput = reporting(search);
  byId("search").onkeydown = reporting(async (event) => {
    if (event.key !== "Enter") return;
    await search();
    if (listed.length) toggle(listed[0][0]);
  });
  byId("clear").onclick = () => {
    view.picked = [];
    changed();
  };
  document.addEventListener("click", (event) => {
    if (!event.target.closest("summary")) byId("download").open = false;
  });
  window.onpopstate = restore;
  new ResizeObserver(drawSoon).observe(byId("strips"));
  matchMedia("(prefers-color-scheme: dark)").onchange = drawSoon;
}

reporting(async () => {
  await view.catchUp();
  connectControls();
  await search();
  await restore();
  follow();
})();
