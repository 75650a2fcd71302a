"use strict";
// Only the packets in view become elements, so a long chain costs no more to show
// than a short one. Names reach the page as text nodes alone.

const KINDS = ["", "genesis", "invite", "join", "notice", "pI", "pF", "message", "", "", "", "", "restart"];
const PACKET_BYTES = 8;
const NAME_WIDTH = 130;
const BOX_WIDTH = 68;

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
        kind: KINDS[bytes[0]],
        sender: strand.names[bytes.slice(1, 5).reduce((uid, b) => uid * 256 + b)] || "an outsider",
        id: bytes.slice(5).map((b) => b.toString(16).padStart(2, "0")).join(""),
        side: strand.side,
      };
    }
  }
  return null;
}

function sideClass(side) {
  return "side" + Math.min(side, 3);
}

function drawBar(parent, chart, lane) {
  const bar = element(parent, "div", "bar");
  const span = (from, to, className) => {
    from = Math.max(from, lane.from, chart.from);
    to = Math.min(to, lane.to, chart.to);
    if (from <= to) {
      const length = chart.to - chart.from + 1;
      const style = element(bar, "div", className).style;
      style.right = (100 * (chart.to - to)) / length + "%";
      style.width = (100 * (to - from + 1)) / length + "%";
    }
  };
  span(1, lane.acked, "acked");
  span(lane.acked + 1, lane.to, "unacked");
  const last = packetAt(chart, lane, Math.min(lane.to, chart.to));
  if (chart.fork && last) {
    span(chart.fork, lane.exported ? lane.to : lane.acked, sideClass(last.side));
  }
  if (lane.astray) {
    span(chart.fork, lane.to, "side2");
  }
}

function drawPacket(cell, chart, lane, position) {
  const packet = position >= lane.from && position <= lane.to && packetAt(chart, lane, position);
  if (!packet) {
    return;
  }
  const parted = chart.fork && position >= chart.fork;
  if (parted && lane.astray) {
    if (position === chart.fork) {
      const box = element(cell, "div", "box acked side2", "differs");
      element(box, "code", "", "?");
      box.title = "signed for a history that no transcript here shows";
    }
    return;
  }
  const acked = position <= lane.acked;
  const box = element(cell, "div", acked ? "box acked" : "box unacked", packet.kind === "message" ? packet.sender : packet.kind);
  if (parted && (acked || lane.exported)) {
    box.classList.add(sideClass(packet.side));
  }
  element(box, "code", "", packet.id);
  box.title = `position ${position}: ${packet.kind} from ${packet.sender}, ${acked ? "acked" : "not acked"} by ${lane.name}`;
}

function drawLanes(table, chart, first, columns) {
  const positions = Array.from({ length: columns }, (_, i) => first + i);
  const forkClass = (position) => (position === chart.fork ? "fork" : "");
  table.tHead.replaceChildren();
  table.tBodies[0].replaceChildren();
  const heading = element(table.tHead, "tr");
  element(heading, "td");
  for (const position of positions) {
    element(heading, "th", forkClass(position), position <= chart.to ? position : "");
  }
  for (const lane of chart.lanes) {
    const row = element(table.tBodies[0], "tr");
    const name = element(row, "th");
    element(name, "bdi", "", lane.name);
    element(name, "small", "", lane.exported ? " transcript" : "");
    name.scope = "row";
    name.title = `${lane.name} has signed for ${lane.acked} packets`;
    drawBar(name, chart, lane);
    for (const position of positions) {
      drawPacket(element(row, "td", forkClass(position)), chart, lane, position);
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
  const columns = () => Math.max(2, Math.floor((section.clientWidth - NAME_WIDTH) / BOX_WIDTH));
  const show = (first) => {
    slider.min = chart.from;
    slider.max = Math.max(chart.from, chart.to - columns() + 1);
    slider.value = first;
    drawLanes(find(".lanes"), chart, slider.valueAsNumber, columns());
  };
  const centre = (position) => show(position - Math.floor(columns() / 2));
  slider.addEventListener("input", () => show(slider.valueAsNumber));
  window.addEventListener("resize", () => show(slider.valueAsNumber));
  find(".earlier").addEventListener("click", () => show(slider.valueAsNumber - columns() + 1));
  find(".later").addEventListener("click", () => show(slider.valueAsNumber + columns() - 1));
  find(".goto").addEventListener("input", (event) => event.target.value && centre(event.target.valueAsNumber));
  find(".to-fork")?.addEventListener("click", () => centre(chart.fork));
  centre(chart.fork || chart.to);
}
