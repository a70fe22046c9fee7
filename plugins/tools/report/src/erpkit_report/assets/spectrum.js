"use strict";
// Each subject's spectrum, drawn when their section opens. Levels come in tenths of a decibel.
const STAGES = { recorded: ["#d55e00", "as recorded"], clean: ["#0072b2", "clean trials"] };
const RANGE_DB = 90;

function spectrumChart({ lines, unit, type }, width) {
  const height = 270;
  const [left, right, top, bottom] = [56, width - 16, 10, height - 42];
  const end = Math.max(...lines.map((line) => line.span[1]));
  const high = Math.max(...lines.flatMap((line) => line.highest)) / 10 + 3;
  const lowest = Math.min(...lines.flatMap((line) => line.median)) / 10 - 3;
  const low = Math.max(lowest, high - RANGE_DB);
  const x = (hz) => left + (right - left) * hz / end;
  const y = (db) => top + (bottom - top) * (high - Math.max(db, low)) / (high - low);
  const stroke = (d, colour) => svg("path", { d, stroke: colour, fill: "none" });
  const text = (words, place) =>
    svg("text", { "text-anchor": "middle", ...place }, String(words).replace(/^-/, "−"));
  const root = svg("svg", {
    viewBox: `0 0 ${width} ${height}`, role: "img",
    "aria-label": `Spectrum of the ${type} channels before and after cleaning`,
  }, stroke(`M${left},${top}V${bottom}H${right}`, "#222"));
  for (const hz of ticks(0, end, Math.max(width / 100, 4.5))) {
    root.append(stroke(`M${x(hz)},${bottom}v5`, "#222"), text(hz, { x: x(hz), y: bottom + 18 }));
  }
  for (const db of ticks(low, high, 6)) {
    root.append(stroke(`M${left},${y(db)}H${right}`, "#ececec"),
      text(db, { x: left - 8, y: y(db), dy: 4, "text-anchor": "end" }));
  }
  const squared = unit.includes("/") ? `(${unit})²` : `${unit}²`;
  root.append(text("Frequency (Hz)", { x: (left + right) / 2, y: height - 5 }),
    text(`${type} power (dB re 1 ${squared}/Hz)`,
      { transform: `translate(13,${(top + bottom) / 2}) rotate(-90)` }));
  for (const line of lines) {
    for (const which of ["highest", "median"]) {
      const step = (line.span[1] - line.span[0]) / Math.max(line[which].length - 1, 1);
      const points = line[which].map((level, i) =>
        `${x(line.span[0] + i * step).toFixed(1)},${y(level / 10).toFixed(1)}`);
      root.append(svg("polyline", { points: points.join(" "), ...spectrumPen(line.stage, which) }));
    }
  }
  return root;
}

const spectrumPen = (stage, which) => ({
  fill: "none", stroke: STAGES[stage][0], "stroke-width": which === "median" ? 2 : 1,
  "stroke-dasharray": which === "median" ? "none" : "3 2",
});

function drawSpectrum(box) {
  const plot = JSON.parse(box.dataset.spectrum);
  const keys = [...new Set(plot.lines.map((line) => line.stage))].flatMap((stage) =>
    ["median", "highest"].map((which) => html("span", {},
      svg("svg", { width: 24, height: 8 }, svg("path", { d: "M0,4H24", ...spectrumPen(stage, which) })),
      `${STAGES[stage][1]}, ${which} channel`)));
  box.replaceChildren(spectrumChart(plot, Math.max(box.clientWidth, 280)),
    html("div", { class: "legend" }, ...keys));
}

for (const box of document.querySelectorAll(".spectrum")) {
  const fold = box.closest("details");
  const draw = () => fold.open && drawSpectrum(box);
  fold.addEventListener("toggle", draw);
  window.addEventListener("resize", draw);
}
