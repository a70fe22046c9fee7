"use strict";
// Users' names reach the page only as text nodes, never as markup.
const data = JSON.parse(document.getElementById("data").textContent);
const DASHES = ["none", "7 4", "2 3", "9 3 2 3"];
const BANDS = {
  variants: "95% Cousineau–Morey intervals across all the variants listed, which serve to " +
    "compare them and not to compare a waveform with zero",
  waveforms: "95% Cousineau–Morey intervals across all conditions",
  interval: "95% confidence intervals of the mean",
};

function filled(node, attributes = {}, ...children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, ...rest) => filled(document.createElement(tag), ...rest);
const svg = (tag, ...rest) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), ...rest);

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  // In the table of recordings, the first press puts the worst on top.
  const highIsBad = heading.matches("#recordings .number") && !heading.textContent.startsWith("fewest");
  const sign = { ascending: -1, descending: 1 }[heading.getAttribute("aria-sort")] ?? (highIsBad ? -1 : 1);
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const value = (cell) => Number((cell.dataset.value || "NaN").replace("inf", "Infinity"));
  body.append(...[...body.rows].sort((first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
    const [x, y] = [value(a), value(b)];
    if (isNaN(x) !== isNaN(y)) return isNaN(x) ? 1 : -1;
    if (!isNaN(x)) return sign * ((x > y) - (x < y));
    return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
  }));
}

function unpack(block) {
  block.unpacked ??= (async () => {
    const bytes = Uint8Array.from(atob(block.samples), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Int16Array(await new Response(stream).arrayBuffer());
  })();
  return block.unpacked;
}

// Returns null where a record lacks the layer or the channel.
function trace(samples, record, layer, channel) {
  const index = record.layers.indexOf(layer);
  const row = index * record.scales.length + channel;
  if (index < 0 || channel >= record.scales.length || record.absent.includes(row)) return null;
  const start = record.offset + row * record.length;
  let level = 0;
  return Array.from(samples.subarray(start, start + record.length),
    (step) => (level += step) * record.scales[channel]);
}

function ticks(low, high, wanted) {
  const rough = (high - low) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.8);
  const found = [];
  for (let n = Math.ceil(low / step - 1e-9); n * step <= high + step * 1e-9; n++) {
    found.push(Number((n * step).toPrecision(10)));
  }
  return found;
}

function chart(lines, width, unit, shaded, negativeUp) {
  const height = Math.max(250, Math.min(380, width * 0.5));
  const [left, right, top, bottom] = [56, width - 16, 10, height - 42];
  const start = Math.min(...lines.map((line) => line.span[0]));
  const end = Math.max(...lines.map((line) => line.span[1]), start + 1e-3);
  let [low, high] = [0, 0];
  for (const { mean, band } of lines) {
    mean.forEach((value, i) => {
      low = Math.min(low, value - (band ? band[i] : 0));
      high = Math.max(high, value + (band ? band[i] : 0));
    });
  }
  const margin = (high - low) * 0.05 || 1;
  [low, high] = [low - margin, high + margin];
  const x = (time) => left + (right - left) * (time - start) / (end - start);
  const y = (value) => top + (bottom - top) * (negativeUp ? value - low : high - value) / (high - low);
  const stroke = (d, colour) => svg("path", { d, stroke: colour, fill: "none" });
  const text = (words, place) =>
    svg("text", { "text-anchor": "middle", ...place }, String(words).replace(/^-/, "−"));
  const root = svg("svg", {
    class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Waveforms",
  });
  const edges = (span) => span.map((time) => x(Math.min(Math.max(time, start), end)));
  lines.filter((line) => !shaded && line.window).forEach((line, level) => {
    const [from, to] = edges(line.window);
    root.append(svg("rect", {
      class: "window", x: from, y: bottom - 6 * (level + 1), width: Math.max(to - from, 1),
      height: 4, fill: line.colour,
    }));
  });
  if (shaded) {
    const [from, to] = edges(shaded);
    root.append(svg("rect", {
      class: "window", x: from, y: top, width: Math.max(to - from, 1), height: bottom - top,
      fill: "#ececec",
    }));
  }
  root.append(stroke(`M${left},${y(0)}H${right}`, "#999"));
  if (start < 0 && end > 0) root.append(stroke(`M${x(0)},${top}V${bottom}`, "#999"));
  root.append(stroke(`M${left},${top}V${bottom}H${right}`, "#222"));
  for (const time of ticks(start, end, Math.max(width / 100, 4.5))) {
    root.append(stroke(`M${x(time)},${bottom}v5`, "#222"),
      text(time, { class: "x", x: x(time), y: bottom + 18 }));
  }
  for (const value of ticks(low, high, 7)) {
    root.append(stroke(`M${left},${y(value)}h-5`, "#222"),
      text(Math.abs(value) < 1e4 ? value : value.toExponential().replace("+", ""),
        { class: "y", x: left - 8, y: y(value), dy: 4, "text-anchor": "end" }));
  }
  root.append(text("Time (ms)", { x: (left + right) / 2, y: height - 5 }),
    text(`Amplitude (${unit})`, { transform: `translate(13,${(top + bottom) / 2}) rotate(-90)` }));
  const points = ({ span, mean, band }, side) => mean.map((value, i) => {
    const time = span[0] + (span[1] - span[0]) * i / Math.max(mean.length - 1, 1);
    return `${x(time).toFixed(1)},${y(value + (side ? side * band[i] : 0)).toFixed(1)}`;
  });
  for (const line of lines.filter((line) => line.band)) {
    const outline = [...points(line, 1), ...points(line, -1).reverse()];
    root.append(svg("polygon", { points: outline.join(" "), fill: line.colour, opacity: 0.13 }));
  }
  for (const line of lines) {
    root.append(svg("polyline", { points: points(line, 0).join(" "), ...pen(line) },
      svg("title", {}, line.name)));
  }
  return root;
}

const pen = ({ colour, dashes = 0 }) =>
  ({ fill: "none", stroke: colour, "stroke-width": 2, "stroke-dasharray": DASHES[dashes] });

async function startPlot(box) {
  const settings = JSON.parse(box.dataset.plot);
  const isGroup = settings.subject === undefined;
  const grouping = data.groupings[settings.grouping];
  const block = grouping ?? (isGroup ? data.group : data.subjects[settings.subject]);
  const looks = { variants: data.variants, waveforms: data.waveforms, groups: grouping?.groups };
  const samples = await unpack(block);
  const controls = html("div", { class: "controls" });
  const [canvas, legend] = [html("div"), html("div", { class: "legend" })];
  const caption = html("p", { class: "remark" });
  box.replaceChildren(controls, canvas, legend, caption);

  function menu(name, options, chosen) {
    const select = html("select", { name: name.toLowerCase() },
      ...options.map(([value, label]) => html("option", { value }, label)));
    if (options.some(([value]) => value === chosen)) select.value = chosen;
    const label = html("label", {}, name, select);
    label.hidden = options.length < 2;
    controls.append(label);
    return select;
  }
  const present = (key, items) => items.map((item, index) => [index, item.name ?? item])
    .filter(([index]) => block.records.some((record) => record[key] === index));
  const channels = data.channels.map(({ name, unit }, index) => {
    const twice = data.channels.some((other) => other.name === name && other.unit !== unit);
    return [index, twice ? `${name} (${unit})` : name];
  }).filter(([index]) => block.records.some((record) => index < record.scales.length))
    .sort((a, b) => a[1].localeCompare(b[1], "en", { numeric: true }));
  const compares = data.variants.length > 1;
  const overlays = [["variants", "variants"], ["waveforms", "waveforms"]].slice(compares ? 0 : 1);
  if (grouping) overlays.unshift(["groups", "groups"]);
  const hasBands = block.records.some((record) => record.layers.length > 1);
  const bands = [["within", "within-subject"], ["interval", "of the mean"], ["none", "none"]];
  const overlay = menu("Overlay", overlays, grouping ? "groups" : isGroup ? "variants" : "waveforms");
  const channel = menu("Channel", channels, settings.channel);
  const waveform = menu("Waveform", present("waveform", data.waveforms), settings.waveform);
  const variant = menu("Variant", present("variant", data.variants));
  const session = menu("Session", present("session", data.sessions));
  const group = grouping && menu("Group", present("group", grouping.groups));
  const interval = menu("Interval", bands.slice(!hasBands ? 2 : grouping ? 1 : 0));
  const up = menu("Up", [["positive", "positive"], ["negative", "negative"]]);
  const ticked = { variants: new Set(settings.variants), waveforms: new Set(settings.waveforms) };
  ticked.groups = new Set(grouping?.groups.keys());
  // What is not overlaid is chosen from its menu.
  const menus = { variant, waveform, session, ...(grouping && { group }) };
  const overlaid = () => overlay.value.slice(0, -1);

  function line(record) {
    const row = Number(channel.value);
    const index = record[overlaid()];
    const look = { ...looks[overlay.value][index] };
    if (overlaid() === "group") look.name += ` (n = ${record.n[row] ?? 0})`;
    const wanted = { within: [overlay.value, "interval"], interval: ["interval"], none: [] };
    const kind = wanted[interval.value].find((layer) => trace(samples, record, layer, row));
    return {
      ...look, index, kind, span: record.span, n: record.n?.[row],
      window: settings.windows[record.variant],
      mean: trace(samples, record, "mean", row),
      band: kind && trace(samples, record, kind, row),
    };
  }

  function draw(keepLegend) {
    for (const [name, select] of Object.entries(menus)) {
      select.parentNode.hidden = name === overlaid() || select.length < 2;
    }
    const chosen = ticked[overlay.value];
    const lines = block.records.filter((record) => Object.entries(menus).every(
      ([name, select]) => name === overlaid() || record[name] === Number(select.value))).map(line);
    const available = lines.filter(({ mean }) => mean);
    // A change of channel may leave nothing of what was ticked.
    if (!keepLegend && !available.some(({ index }) => chosen.has(index))) {
      for (const { index } of available.slice(0, data.mostBands)) chosen.add(index);
    }
    let shown = available.filter(({ index }) => chosen.has(index));
    const crowded = shown.length > data.mostBands && shown.some(({ band }) => band);
    if (crowded) shown = shown.map((one) => ({ ...one, band: null, kind: null }));
    const { name, unit } = data.channels[channel.value] ?? {};
    const differ = new Set(shown.map((one) => String(one.window))).size > 1;
    const shaded = differ ? null : shown[0]?.window;
    canvas.replaceChildren(shown.length
      ? chart(shown, Math.max(box.clientWidth, 280), unit, shaded, up.value === "negative")
      : html("p", { class: "remark" }, "There is no waveform to show for this choice."));
    if (!keepLegend) legend.replaceChildren(...lines.map((one) => key(one, chosen)));
    const sizes = shown.map(({ n }) => n);
    const n = [...new Set([Math.min(...sizes), Math.max(...sizes)])].join("–");
    const kinds = [...new Set(shown.map(({ kind }) => kind).filter(Boolean))];
    const whose = (kind) => kinds.length < 2 ? "" :
      ` for ${shown.filter((one) => one.kind === kind).map((one) => one.name).join(", ")}`;
    const whom = !grouping ? "" : overlaid() === "group" ? "each group's " : "this group's ";
    caption.textContent = !shown.length ? "" : [
      isGroup ? `Mean over ${whom}subjects (n = ${n}) at ${name}.` : `This subject at ${name}.`,
      ...kinds.map((kind) => `Bands${whose(kind)} are ${BANDS[kind]}.`),
      crowded ? `Bands would hide these lines. Leave ${data.mostBands} or fewer ticked to see them.` : "",
      shown.length < available.length ? "Tick more lines to add them." : "",
      shaded ? "The measured window is shaded." : "",
      differ ? "Bars mark each variant's own window." : "",
      !isGroup && channels.length < data.channels.length
        ? "The other channels are in this subject's _ave.fif files." : "",
      block.step > 1 ? `One sample in ${block.step} is drawn.` : "",
    ].join(" ");
  }

  function key(one, chosen) {
    const tick = html("input", { type: "checkbox" });
    tick.checked = chosen.has(one.index);
    tick.disabled = !one.mean;
    tick.addEventListener("change", () => {
      chosen[tick.checked ? "add" : "delete"](one.index);
      draw(true);
    });
    const sample = svg("svg", { width: 30, height: 8 },
      svg("path", { d: "M0,4H30", ...pen(one), "stroke-width": 3 }));
    return html("label", {}, tick, sample, one.mean ? one.name : `${one.name} (lacks this channel)`);
  }

  controls.addEventListener("change", () => draw(false));
  window.addEventListener("resize", () => draw(true));
  draw(false);
}

// Scroll bars are often invisible, and a cut table looks complete.
function cue(box) {
  const rows = box.querySelector("tbody")?.rows.length;
  const more = [
    box.scrollHeight > box.clientHeight + 1 && rows && `down for all ${rows} rows`,
    box.scrollWidth > box.clientWidth + 1 && "sideways for the rest",
  ].filter(Boolean);
  const image = box.querySelector("img");
  const shrunk = image?.width < 0.75 * parseFloat(image?.style.getPropertyValue("--width"));
  const words = shrunk ? "Tap the figure to enlarge it." : more.length && `Scroll ${more.join(", and ")}.`;
  if (box.nextElementSibling?.matches(".cue")) box.nextElementSibling.remove();
  if (words) box.after(html("p", { class: "cue" }, words));
}

function openTarget() {
  const target = document.getElementById(location.hash.slice(1));
  if (target?.matches("details")) target.open = true;
}

for (const box of document.querySelectorAll(".plot")) {
  const fold = box.closest("details");
  const start = () => startPlot(box).catch((error) => {
    box.replaceChildren(html("p", { class: "failure" }, `This plot failed: ${error}`));
    console.error(error);
  });
  if (fold) fold.addEventListener("toggle", start, { once: true });
  else start();
}
const watcher = new ResizeObserver((changes) =>
  requestAnimationFrame(() => changes.forEach(({ target }) => cue(target))));
for (const box of document.querySelectorAll(".scroll")) watcher.observe(box);
document.addEventListener("click", ({ target }) => {
  if (target.closest("th")) sortBy(target.closest("th"));
  // A link to the subject who is the target already changes no hash.
  if (target.matches("a") && target.hash === location.hash) openTarget();
  if (target.matches("img")) target.classList.toggle("enlarged");
});
window.addEventListener("hashchange", openTarget);
if (location.hash) openTarget();
