"use strict";
// Only the packets in view become elements, so a long chain costs no more to show
// than a short one. Names reach the page as text nodes alone.

const PACKET_BYTES = 8;
const DIFFERS_BIT = 0x80;
const BOX_WIDTH = 72;
// The legend's words for each look that a box can have.
const LOOKS = {
  "box": "signed for",
  "box unsigned": "not signed for yet",
  "box differs": "differs: moved or missing on another side",
  "box unsigned differs": "differs, not signed for",
};

function element(parent, tag, className = "", text = "") {
  const e = parent.appendChild(document.createElement(tag));
  e.className = className;
  e.textContent = text;
  return e;
}

function packetAt(chart, lane, position) {
  for (const strand of lane.strands.map((i) => chart.strands[i])) {
    const at = (position - strand.from) * PACKET_BYTES;
    if (at >= 0 && at < strand.packets.length) {
      const bytes = Array.from(strand.packets.slice(at, at + PACKET_BYTES), (c) => c.charCodeAt(0));
      return {
        kind: chart.kinds[bytes[0] & ~DIFFERS_BIT],
        differs: bytes[0] >= DIFFERS_BIT,
        sender: strand.names[bytes.slice(1, 5).reduce((uid, b) => uid * 256 + b)] || "an outsider",
        id: bytes.slice(5).map((b) => b.toString(16).padStart(2, "0")).join(""),
      };
    }
  }
  return null;
}

function drawPacket(cell, chart, lane, position) {
  if (lane.astray && chart.fork && position >= chart.fork) {
    if (position === chart.fork) {
      const box = element(cell, "div", "box differs", "unknown");
      element(box, "code", "", "?");
      box.title = "signed for a history that no transcript here shows";
    }
    return;
  }
  const packet = position >= lane.from && position <= lane.to && packetAt(chart, lane, position);
  if (!packet) {
    return;
  }
  const signed = position <= lane.acked;
  const box = element(cell, "div", signed ? "box" : "box unsigned", packet.kind === "message" ? packet.sender : packet.kind);
  // Without its signature or its transcript, nobody knows which side a member was shown.
  box.classList.toggle("differs", packet.differs && (signed || lane.exported));
  element(box, "code", "", packet.id);
  box.title = `position ${position}: ${packet.kind} from ${packet.sender}; ${LOOKS[box.className]}`;
}

function drawLanes(table, chart, first, columns) {
  const positions = Array.from({ length: columns }, (_, i) => first + i);
  const forkClass = (position) => (position === chart.fork ? "fork" : "");
  table.tHead.replaceChildren();
  table.tBodies[0].replaceChildren();
  const heading = element(table.tHead, "tr");
  element(heading, "td", "", "position");
  for (const position of positions) {
    element(heading, "th", forkClass(position), position <= chart.to ? position : "");
  }
  for (const lane of chart.lanes) {
    const row = element(table.tBodies[0], "tr");
    const name = element(row, "th");
    name.scope = "row";
    name.title = `${lane.name} has signed for ${lane.acked} packets`;
    element(name, "bdi", "", lane.name);
    if (lane.paused) {
      element(name, "small", "paused", `paused at ${lane.paused}`);
    } else if (!lane.exported) {
      element(name, "small", "", "no transcript");
    }
    for (const position of positions) {
      drawPacket(element(row, "td", forkClass(position)), chart, lane, position);
    }
  }
}

// drawLegend explains the looks that are in view, each by a box of the same class.
function drawLegend(legend, table) {
  const inView = new Set(Array.from(table.querySelectorAll(".box"), (box) => box.className));
  legend.replaceChildren();
  for (const [look, meaning] of Object.entries(LOOKS)) {
    if (inView.has(look)) {
      const item = element(legend, "li");
      element(item, "span", look);
      item.append(meaning);
    }
  }
}

for (const section of document.querySelectorAll(".chart")) {
  const find = (selector) => section.querySelector(selector);
  const chart = JSON.parse(find("script").textContent);
  for (const strand of chart.strands) {
    strand.packets = atob(strand.packets);
  }
  const slider = find(".slider");
  // The names take up to two boxes' width.
  const columns = () => Math.max(2, Math.floor(find(".scroll").clientWidth / BOX_WIDTH) - (innerWidth > 480 ? 2 : 0));
  const show = (first) => {
    slider.min = chart.from;
    slider.max = Math.max(chart.from, chart.to - columns() + 1);
    slider.value = first;
    find(".controls").hidden = slider.min === slider.max; // all is in view
    drawLanes(find(".lanes"), chart, slider.valueAsNumber, columns());
    drawLegend(find(".legend"), find(".lanes"));
  };
  const middle = () => Math.floor((columns() - 1) / 2);
  let focus = chart.fork || chart.to; // what stays in view when the window changes
  const centre = (position) => {
    focus = position;
    show(position - middle());
  };
  const slide = (by) => centre(slider.valueAsNumber + middle() + by);
  slider.addEventListener("input", () => slide(0));
  window.addEventListener("resize", () => centre(focus));
  find(".earlier").addEventListener("click", () => slide(1 - columns()));
  find(".later").addEventListener("click", () => slide(columns() - 1));
  find(".goto").addEventListener("input", (event) => event.target.value && centre(event.target.valueAsNumber));
  find(".to-fork")?.addEventListener("click", () => centre(chart.fork));
  centre(focus);
}
