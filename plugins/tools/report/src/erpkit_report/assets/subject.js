"use strict";
// Each subject's ERP image and butterfly plot, drawn when their section opens.
const [COLD, WARM] = [[33, 102, 172], [178, 24, 43]];

async function rowsOf(block) {
  const steps = await unpack(block);
  return block.scales.map((scale, row) => {
    let level = 0;
    return Array.from(steps.subarray(row * block.length, (row + 1) * block.length),
      (step) => (level += step) === block.gap ? 0 : level * scale);
  });
}

// From -1, which is blue, through white to 1, which is red.
const shade = (share) => (share < 0 ? COLD : WARM)
  .map((end) => Math.round(255 + (end - 255) * Math.min(Math.abs(share), 1)));

function bitmap(rows, limit) {
  const [width, height] = [rows[0].length, rows.length];
  const canvas = html("canvas", { width, height });
  const pixels = Uint8ClampedArray.from(rows.flat().flatMap((value) => [...shade(value / limit), 255]));
  canvas.getContext("2d").putImageData(new ImageData(pixels, width, height), 0, 0);
  return canvas.toDataURL();
}

function imagePanel({ name, n }, rows, { span, limit }) {
  const [left, right, top, bottom] = [46, 284, 6, 166];
  const half = (span[1] - span[0]) / Math.max(rows[0].length - 1, 1) / 2 || 1;
  const x = (time) => left + (right - left) * (time - span[0] + half) / (span[1] - span[0] + 2 * half);
  const stroke = (d) => svg("path", { d, stroke: "#222", fill: "none" });
  const text = (words, place) =>
    svg("text", { "text-anchor": "middle", ...place }, String(words).replace(/^-/, "−"));
  const root = svg("svg", { viewBox: "0 0 300 204", role: "img", "aria-label": `Trials of ${name}` },
    svg("image", {
      href: bitmap(rows, limit), x: left, y: top, width: right - left, height: bottom - top,
      preserveAspectRatio: "none",
    }),
    stroke(`M${left},${top}V${bottom}H${right}`),
    text(1, { x: left - 4, y: top + 9, "text-anchor": "end" }),
    text(n, { x: left - 4, y: bottom, "text-anchor": "end" }),
    text("Trial", { transform: `translate(${left - 14},${(top + bottom) / 2}) rotate(-90)` }),
    text("Time (ms)", { x: (left + right) / 2, y: 200 }));
  if (span[0] < 0 && span[1] > 0) root.append(stroke(`M${x(0)},${top}V${bottom}`));
  for (const time of ticks(span[0] - half, span[1] + half, 4)) {
    root.append(stroke(`M${x(time)},${bottom}v4`), text(time, { x: x(time), y: bottom + 17 }));
  }
  return html("div", {}, html("div", {}, name), root);
}

function erpImage(view, rows) {
  let end = 0;
  const panels = view.panels.map((panel) => imagePanel(panel, rows.slice(end, end += panel.rows), view));
  const colours = [-1, 0, 1].map((share) => `rgb(${shade(share)})`);
  const bar = html("span", { class: "bar", style: `background:linear-gradient(90deg,${colours})` });
  return [html("div", { class: "panels" }, ...panels),
    html("div", { class: "legend" }, `−${view.limit}`, bar, `${view.limit} ${view.unit}`)];
}

function butterfly({ names, span, unit }, rows, width) {
  const lines = rows.map((mean, row) => ({ name: names[row], mean, span, colour: "#22334499" }));
  const root = chart(lines, Math.max(Math.min(width, 640), 280), unit);
  return [filled(root, { class: "butterfly", "aria-label": "Butterfly plot" })];
}

for (const box of document.querySelectorAll(".view")) {
  box.closest("details").addEventListener("toggle", async () => {
    const view = JSON.parse(box.dataset.view);
    const [title, draw] = view.kind === "image" ? ["ERP image", erpImage] : ["Butterfly plot", butterfly];
    box.replaceChildren(...draw(view, await rowsOf(view.block), box.clientWidth),
      html("figcaption", {}, html("b", {}, `${title}. `), view.caption));
  }, { once: true });
}
