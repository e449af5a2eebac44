// Mouse, touch and keys. Places are shares of the range on show: 0 is its left edge, and 1 its right.

import { byId, percent } from "./common.js";

const SHORTEST_DRAG = 5; // pixels; less is a click

// `actions` has zoom(from, to, gesture), everything(), point(share or null), and centreOn(share of the history).
export function listen(actions) {
  const strips = byId("strips");
  const selection = byId("selection");
  const shareAt = (event, area = byId("overlay")) => {
    const box = area.getBoundingClientRect();
    return Math.min(Math.max((event.clientX - box.left) / box.width, 0), 1);
  };
  const scale = (factor, around, gesture) => actions.zoom(around * (1 - factor), around + (1 - around) * factor, gesture);
  const move = (share, gesture) => actions.zoom(share, 1 + share, gesture);
  let drag = null;

  strips.onpointerdown = (event) => {
    if (event.button !== 0 || event.target.closest("button, .problem")) return;
    drag = { from: shareAt(event), pixel: event.clientX, moves: event.shiftKey };
    strips.setPointerCapture(event.pointerId);
  };
  strips.onpointermove = (event) => {
    const share = shareAt(event);
    actions.point(share);
    if (drag?.moves) {
      move(drag.from - share, "drag");
      drag.from = share;
    } else if (drag) {
      selection.hidden = Math.abs(event.clientX - drag.pixel) < SHORTEST_DRAG;
      Object.assign(selection.style, { left: percent(Math.min(drag.from, share)), width: percent(Math.abs(share - drag.from)) });
    }
  };
  const endDrag = () => {
    drag = null;
    selection.hidden = true;
  };
  strips.onpointerup = (event) => {
    if (drag && !selection.hidden) actions.zoom(Math.min(drag.from, shareAt(event)), Math.max(drag.from, shareAt(event)));
    endDrag();
  };
  strips.onpointercancel = endDrag;
  strips.onpointerleave = () => actions.point(null);
  strips.ondblclick = actions.everything;

  const onWheel = (event) => {
    const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30;
    if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) move((pixels * event.deltaX) / strips.clientWidth, "wheel");
    else if (strips.scrollHeight > strips.clientHeight && !event.ctrlKey) return; // there are strips to scroll to
    else scale(Math.exp(pixels * event.deltaY * 0.003), shareAt(event), "wheel");
    event.preventDefault();
  };
  strips.addEventListener("wheel", onWheel, { passive: false });

  const history = byId("history");
  history.onpointerdown = (event) => {
    history.setPointerCapture(event.pointerId);
    actions.centreOn(shareAt(event, history));
  };
  history.onpointermove = (event) => history.hasPointerCapture(event.pointerId) && actions.centreOn(shareAt(event, history));

  const keys = {
    ArrowLeft: () => move(-0.25),
    ArrowRight: () => move(0.25),
    "+": () => scale(0.4, 0.5),
    "=": () => scale(0.4, 0.5),
    "-": () => scale(2.5, 0.5),
    0: actions.everything,
    "/": () => byId("search").focus(),
  };
  byId("zoom-in").onclick = keys["+"];
  byId("zoom-out").onclick = keys["-"];
  byId("everything").onclick = actions.everything;
  document.onkeydown = (event) => {
    const typing = event.target.matches("input:not([type=checkbox])");
    if (typing || event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(keys, event.key)) return;
    event.preventDefault();
    keys[event.key]();
  };
}
