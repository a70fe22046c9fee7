"use strict";
// The interactive specification curves. `html`, `svg`, `ticks` and `unpack` are in report.js.
// A "row" is a variant's place in the data, where 0 is the primary one.
{
  const FIRST = "#000", CHOSEN = "#D55E00";
  const HOLDS = { dark: "#0072B2", pale: "#b9d3e6" };
  const OTHER = { dark: "#8c8c8c", pale: "#d9d9d9" };
  const DESCRIBED = { dark: "#4a5561", pale: "#cdd2d8" };
  const MOST_LEVELS = 12; // Of one choice. Where it has more, not every level gets a label.

  const item = (list, row) => list.levels[list.of[row]];
  const count = (n) => n.toLocaleString("en");
  const signed = (words) => String(words).replace(/^-/, "−");
  const number = (value) => value === null ? "n/a"
    : signed(Math.abs(value) >= 1 || !value ? value.toFixed(2) : value.toPrecision(3));
  const pValue = (p) => p < 0.001 ? "p < .001" : `p = ${p.toFixed(3).replace(/^0/, "")}`;
  const shortened = (words, most) => words.length > most
    ? `${words.slice(0, most / 2)}…${words.slice(1 - most / 2)}` : words;
  const label = (words, place) => svg("text", { "text-anchor": "middle", ...place }, words);
  const line = (d, stroke, more = {}) => svg("path", { d, stroke, fill: "none", ...more });
  const remark = (...words) => html("p", { class: "remark" }, words.filter(Boolean).join(" "));

  // Returns a block's rows, with NaN where a value is missing.
  async function rowsOf(block) {
    const steps = await unpack(block);
    return block.scales.map((scale, row) => {
      let level = 0;
      return Float32Array.from(steps.subarray(row * block.length, (row + 1) * block.length),
        (step) => (level += step) === block.gap ? NaN : level * scale);
    });
  }

  // Draws a vertical axis that holds all `values`, and returns its scale.
  function axis(root, values, name, { left, top, bottom }) {
    let [low, high] = [Infinity, -Infinity];
    for (const value of values.filter(Number.isFinite)) {
      [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
    if (low > high) [low, high] = [0, 0];
    const margin = (high - low) * 0.06 || Math.abs(high) || 1;
    [low, high] = [low - margin, high + margin];
    const y = (value) => +(top + (bottom - top) * (high - value) / (high - low)).toFixed(1);
    root.append(line(`M${left},${top}V${bottom}`, "#222"));
    for (const value of ticks(low, high, 6)) {
      root.append(line(`M${left},${y(value)}h-5`, "#222"),
        label(signed(value), { x: left - 8, y: y(value), dy: 4, "text-anchor": "end" }));
    }
    root.append(label(name, { transform: `translate(${left - 44},${(top + bottom) / 2}) rotate(-90)` }));
    return y;
  }

  // Draws the effects of the `shown` rows above their choices. The axis is that of `all` rows.
  function ranking(curve, all, shown, width) {
    const { effect, low, high } = curve.numbers;
    const longest = width < 500 ? 14 : 26;
    const names = curve.choices.flatMap(({ levels }) => levels.map((x) => shortened(x, longest)));
    const left = Math.max(58, 12 + 6.4 * names.reduce((most, x) => Math.max(most, x.length), 0));
    const [right, top, bottom] = [width - 8, 8, width < 500 ? 200 : 240];
    const root = svg("svg", { "aria-hidden": "true" });
    const extremes = all.flatMap((row) => [effect[row], low[row], high[row]]);
    const y = axis(root, [...extremes, curve.noEffect], curve.axis, { left, top, bottom });
    const step = (right - left - 16) / shown.length;
    const x = (rank) => +(left + 8 + (rank + 0.5) * step).toFixed(2);
    const look = (row) => !curve.holds ? DESCRIBED : curve.holds[row] ? HOLDS : OTHER;
    // One path for each colour keeps thousands of variants quick.
    const marks = (piece, shade, more) => [DESCRIBED, OTHER, HOLDS].map((colours) => line(
      shown.map((row, rank) => look(row) === colours ? piece(row, x(rank)) : "").join(""),
      colours[shade], more));
    const thickness = (most) => ({ "stroke-width": step < 3 ? Math.max(step, 0.3) : Math.min(step * 0.7, most) });
    root.append(...marks((row, at) => low[row] === null ? "" : `M${at},${y(low[row])}V${y(high[row])}`,
      "pale", thickness(5)));
    if (curve.noEffect !== null) root.append(line(`M${left},${y(curve.noEffect)}H${right}`, "#777"));
    root.append(...marks((row, at) => `M${at},${y(effect[row])}h0`, "dark", {
      class: "effects", "stroke-linecap": "round", "stroke-width": Math.max(Math.min(step, 9), 3),
    }));
    let level = bottom;
    for (const { name, levels, of } of curve.choices) {
      const every = Math.ceil(levels.length / MOST_LEVELS);
      const [start, height] = [level + 20, 13 / every];
      root.append(label(shortened(name, 40),
        { x: left, y: start - 4, "text-anchor": "start", "font-weight": 600 }));
      levels.forEach((words, n) => {
        if (n % every) return;
        const middle = start + (n + 0.5) * height;
        root.append(line(`M${left},${middle}H${right}`, "#ececec"), label(shortened(words, longest),
          { x: left - 6, y: middle, dy: 4, "text-anchor": "end", "font-size": 11 }));
      });
      root.append(...marks((row, at) => `M${at},${start + (of[row] + 0.12) * height}v${height * 0.76}`,
        "dark", thickness(10)));
      level = start + levels.length * height;
    }
    root.append(label("Variants, ranked by their effect", { x: (left + right) / 2, y: level + 18 }));
    root.setAttribute("viewBox", `0 0 ${width} ${level + 24}`);
    const pointers = svg("g");
    root.append(pointers);
    function point(chosen) {
      pointers.replaceChildren();
      for (const [row, colour] of [[0, FIRST], [chosen, CHOSEN]]) {
        const rank = shown.indexOf(row);
        if (rank < 0) continue;
        const shape = colour === FIRST ? "m0,-9l9,9l-9,9l-9,-9z" : "m-7,0a7,7 0 1 0 14,0a7,7 0 1 0 -14,0";
        pointers.append(line(`M${x(rank)},${top}V${level}`, colour, { opacity: 0.55 }),
          line(`M${x(rank)},${y(effect[row])}${shape}`, colour, { "stroke-width": 2 }));
      }
    }
    const rankAt = (clientX) => {
      const box = root.getBoundingClientRect();
      return Math.floor(((clientX - box.left) * width / box.width - left - 8) / step);
    };
    return { root, point, rankAt };
  }

  // Returns the lowest and highest value at each time, over some traces.
  function envelope(traces) {
    const [low, high] = [traces[0].slice(), traces[0].slice()];
    for (const trace of traces) {
      trace.forEach((value, i) => {
        if (value < low[i] || isNaN(low[i])) low[i] = value;
        if (value > high[i] || isNaN(high[i])) high[i] = value;
      });
    }
    return [low, high];
  }

  // Draws the waveforms of the `picked` rows that are in `unit`, inside the band of those shown.
  function waveforms(curve, view, unit, picked, shown, width) {
    const [left, right, top, bottom] = [58, width - 14, 16, 220];
    const root = svg("svg", {
      class: "waveforms", viewBox: `0 0 ${width} 260`, role: "img", "aria-label": "Grand averages",
    });
    const fits = (row) => view.traceOf[row] !== null && item(view.units, view.traceOf[row]) === unit;
    const lines = picked.filter(({ row }) => fits(row))
      .map((one) => ({ ...one, trace: view.rows[view.traceOf[one.row]] }));
    const members = shown.filter(fits);
    const traces = [...new Set(members.map((row) => view.rows[view.traceOf[row]]))];
    const band = traces.length ? envelope(traces) : [];
    const values = [...band, ...lines.map(({ trace }) => trace)].flatMap((trace) => [...trace]);
    const [start, end] = view.span;
    const x = (time) => +(left + (right - left) * (time - start) / (end - start || 1)).toFixed(1);
    const y = axis(root, [0, ...values], `Amplitude (${unit})`, { left, top, bottom });
    const points = (trace) => [...trace].flatMap((value, i) => isNaN(value) ? []
      : `${x(start + (end - start) * i / Math.max(trace.length - 1, 1))},${y(value)}`);
    if (band.length) {
      const outline = [...points(band[0]), ...points(band[1]).reverse()];
      root.append(svg("path", { class: "band", d: `M${outline.join("L")}z`, fill: HOLDS.pale }));
    }
    lines.forEach(({ row, colour }, n) => {
      const [from, to] = (item(curve.windows, row) ?? [])
        .map((time) => x(Math.min(Math.max(time, start), end)));
      if (from === undefined) return;
      const place = { x: from, width: Math.max(to - from, 1), fill: colour };
      root.append(svg("rect", { ...place, y: top, height: bottom - top, opacity: 0.06 }),
        svg("rect", { ...place, class: "span", y: top - 4 - 6 * n, height: 4 }));
    });
    root.append(line(`M${left},${y(0)}H${right}`, "#999"), line(`M${left},${bottom}H${right}`, "#222"));
    if (start < 0 && end > 0) root.append(line(`M${x(0)},${top}V${bottom}`, "#999"));
    for (const time of end > start ? ticks(start, end, Math.max(width / 100, 4)) : []) {
      root.append(line(`M${x(time)},${bottom}v5`, "#222"), label(signed(time), { x: x(time), y: bottom + 18 }));
    }
    root.append(label("Time (ms)", { x: (left + right) / 2, y: 255 }));
    for (const { trace, colour } of lines) {
      root.append(line(`M${points(trace).join("L")}`, colour,
        { class: "trace", "stroke-width": colour === FIRST ? 2.4 : 1.6 }));
    }
    return [root, remark(`Grand average of ${view.name}, with each window marked above it.`,
      members.length > 1 && `The band spans the ${count(members.length)} variants shown that are ` +
        `in ${unit}, each at its own channels. It is no confidence interval.`,
      view.thinned && `It is drawn at ${view.traces.length} times.`)];
  }

  // Draws each subject's value under the `picked` rows, which share a unit.
  function subjects(curve, values, picked, width) {
    const [left, right, top, bottom] = [58, width - 8, 16, 220];
    const root = svg("svg", {
      class: "subjects", viewBox: `0 0 ${width} 260`, role: "img", "aria-label": "Subjects' values",
    });
    const unit = item(curve.units, picked[0].row);
    const y = axis(root, picked.flatMap(({ row }) => [...values[row]]),
      unit ? `Value (${unit})` : "Value", { left, top, bottom });
    const groups = curve.groups.length ? [...new Set(curve.groups)] : [undefined];
    const column = (right - left) / (groups.length * picked.length);
    groups.forEach((group, g) => {
      const members = [...curve.subjects.keys()].filter((s) => curve.groups[s] === group);
      const middle = (n) => left + (g * picked.length + n + 0.5) * column;
      // The golden ratio spreads the points evenly, and alike in every column.
      const x = (n, s) => middle(n) + ((s * 0.618) % 1 - 0.5) * Math.min(column * 0.4, 36);
      const joined = members.filter((s) => picked.every(({ row }) => !isNaN(values[row][s])));
      root.append(line(joined.map((s) =>
        `M${picked.map(({ row }, n) => `${x(n, s)},${y(values[row][s])}`).join("L")}`).join(""), "#d5d5d5"));
      picked.forEach(({ row, colour, short }, n) => {
        const own = members.filter((s) => !isNaN(values[row][s]));
        root.append(...own.map((s) => svg("circle",
          { cx: x(n, s), cy: y(values[row][s]), r: 3, fill: colour, opacity: 0.6 },
          svg("title", {}, `${curve.subjects[s]}: ${number(values[row][s])} ${unit}`))));
        const mean = own.reduce((sum, s) => sum + values[row][s], 0) / own.length;
        if (own.length) root.append(line(`M${middle(n) - 24},${y(mean)}h48`, colour, { "stroke-width": 2.5 }));
        root.append(label(short, { x: middle(n), y: bottom + 18 }));
      });
      if (group === undefined) return;
      root.append(label(shortened(group, 18), { x: middle((picked.length - 1) / 2), y: 255, "font-weight": 600 }));
    });
    root.append(line(`M${left},${bottom}H${right}`, "#222"));
    return [root, remark("Each subject's value, and the mean.")];
  }

  // Returns a variant's choices, where it measures, and its result, as lines of text.
  function account(curve, view, row) {
    const at = (name) => curve.numbers[name][row];
    const place = view?.traceOf[row] ?? null;
    const span = item(curve.windows, row);
    const result = [
      `${number(at("mean"))} ${item(curve.units, row)}`.trim(),
      at("ci_low") !== null && `95% CI [${number(at("ci_low"))}, ${number(at("ci_high"))}]`,
      at("n") !== null && `n = ${at("n")}`,
      at("p") !== null && `d = ${number(at("d"))}`,
      at("p_adjusted") !== null &&
        `corrected ${pValue(at("p_adjusted"))} (${curve.holds[row] ? "holds" : "does not hold"})`,
    ];
    return [
      curve.choices.map((choice) => `${choice.name}: ${item(choice, row)}`).join(" · "),
      [place !== null && `at ${item(view.sites, place)}`, span && `${span.map(signed).join(" to ")} ms`]
        .filter(Boolean).join(", "),
      result.filter(Boolean).join(", ").replace(/ ([=<]) /g, "\u00a0$1\u00a0"),
      item(curve.notes, row),
    ].filter(Boolean);
  }

  async function startCurve(box) {
    const curve = JSON.parse(box.querySelector("script").textContent);
    const values = curve.values && await rowsOf(curve.values);
    for (const view of curve.views) view.rows = await rowsOf(view.traces);
    const { effect } = curve.numbers;
    const all = [...effect.keys()].filter((row) => effect[row] !== null)
      .sort((a, b) => effect[a] - effect[b]);
    const kept = curve.choices.map(() => new Set()); // No level stands for every level.
    let [shown, chosen, chart, width] = [all, null, null, 0];

    const button = (words, act, more = {}) => {
      const node = html("button", { type: "button", ...more }, words);
      node.addEventListener("click", act);
      return node;
    };
    const filters = html("div", { class: "filters" }, ...curve.choices.map(({ name, levels }, c) =>
      html("div", { role: "group", "aria-label": name }, html("b", {}, name), ...levels.map((level, n) =>
        button(level, ({ target }) => {
          if (!kept[c].delete(n)) kept[c].add(n);
          target.setAttribute("aria-pressed", kept[c].has(n));
          draw();
        }, { "aria-pressed": false })))));
    const reset = button("Show all", () => {
      for (const levels of kept) levels.clear();
      for (const node of filters.querySelectorAll("button")) node.setAttribute("aria-pressed", false);
      draw();
      canvas.focus({ preventScroll: true });
    }, { class: "reset" });
    const status = html("span", { role: "status" });
    const canvas = html("div", {
      class: "ranking", tabindex: 0, role: "slider", "aria-label": "Variant, by rank", "aria-valuemin": 1,
    });
    const menu = html("select", {}, ...curve.views.map(({ name }, n) => html("option", { value: n }, name)));
    const [accounts, left, right] = [html("div", { class: "picked" }), html("div"), html("div")];
    box.replaceChildren(
      html("p", { class: "remark how" }, "Press levels to keep only their variants. Click a variant " +
        `in the curve, or use the arrow keys, to see it below beside the ${curve.firstName.toLowerCase()}.`),
      filters, html("p", { class: "remark" }, status, " ", reset), canvas,
      remark(curve.caption, effect[0] !== null && `The diamond is the ${curve.firstName.toLowerCase()}.`,
        curve.holds && "Blue variants hold after correction, and grey ones do not."),
      accounts,
      curve.views.length > 1 ? html("div", { class: "controls" }, html("label", {}, "Waveform", menu)) : "",
      html("div", { class: "pair" }, left, right));

    function draw() {
      width = box.clientWidth;
      shown = all.filter((row) => curve.choices.every(({ of }, c) => !kept[c].size || kept[c].has(of[row])));
      reset.disabled = kept.every((levels) => !levels.size);
      status.textContent = reset.disabled ? `All ${count(all.length)} variants are shown.`
        : `${count(shown.length)} of ${count(all.length)} variants are shown.` + (curve.holds
          ? " The joint test and the correction are of all variants, not of these alone." : "");
      chart = shown.length ? ranking(curve, all, shown, Math.max(width, 280)) : null;
      canvas.replaceChildren(chart?.root ?? remark("No variant has all of these levels."));
      canvas.setAttribute("aria-valuemax", shown.length);
      choose(shown.includes(chosen) ? chosen : null);
    }

    function choose(row) {
      chosen = row;
      chart?.point(chosen);
      const view = curve.views[menu.value];
      const picked = [{ row: 0, colour: FIRST, name: curve.firstName, short: curve.firstName.split(" ")[0] }];
      const rank = shown.indexOf(chosen ?? 0) + 1;
      if (chosen !== null) {
        const name = `Chosen variant, rank ${count(rank)} of ${count(shown.length)}`;
        picked.push({ row: chosen, colour: CHOSEN, name, short: "Chosen" });
      }
      canvas.setAttribute("aria-valuenow", Math.max(rank, 1));
      canvas.setAttribute("aria-valuetext", account(curve, view, chosen ?? 0).join("; "));
      accounts.replaceChildren(...picked.map((one) => html("p", { style: `--colour:${one.colour}` },
        html("b", {}, one.name), ...account(curve, view, one.row).map((words) => html("span", {}, words)))));
      const room = (node) => Math.max(node.clientWidth, 260);
      const traces = picked.map((one) => view?.traceOf[one.row] ?? null).filter((place) => place !== null);
      left.replaceChildren(...[...new Set(traces.map((place) => item(view.units, place)))]
        .flatMap((unit) => waveforms(curve, view, unit, picked, shown, room(left))));
      if (traces.length < picked.length) {
        left.append(remark(`No waveform at particular channels stands for this ${view ? "variant" : "measure"}.`));
      }
      const unitOf = (one) => item(curve.units, one.row);
      right.replaceChildren(...!values ? [remark("This page does not hold the subjects' values.")]
        : [...new Set(picked.map(unitOf))].flatMap((unit) =>
          subjects(curve, values, picked.filter((one) => unitOf(one) === unit), room(right))));
    }

    const chooseRank = (rank) => choose(shown[Math.min(Math.max(rank, 0), shown.length - 1)]);
    canvas.addEventListener("click", ({ clientX }) => chart && chooseRank(chart.rankAt(clientX)));
    canvas.addEventListener("keydown", (event) => {
      const leap = Math.ceil(shown.length / 10);
      const move = {
        ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, PageDown: -leap, PageUp: leap,
        Home: -Infinity, End: Infinity,
      }[event.key];
      if (event.key === "Escape") choose(null);
      if (!move || !chart || event.altKey || event.metaKey) return;
      event.preventDefault();
      chooseRank(shown.indexOf(chosen ?? 0) + move);
    });
    menu.addEventListener("change", () => choose(chosen));
    // A folded curve has no width until it is opened.
    new ResizeObserver(() => requestAnimationFrame(() => box.clientWidth !== width && draw())).observe(box);
    draw();
  }

  for (const box of document.querySelectorAll(".curve")) {
    startCurve(box).catch((error) => {
      box.replaceChildren(html("p", { class: "failure" }, `This curve failed: ${error}`));
      console.error(error);
    });
  }
}
