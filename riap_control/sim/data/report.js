// The report's map and plots. Each view is drawn anew from the steps in it, at most a few points a
// pixel, so an hour's drive stays quick and a zoom shows every step.
(() => {
  "use strict";
  const INK = "#1f2937", GREY = "#6b7280", GRID = "#eef0f3", BLUE = "#2563eb", ORANGE = "#ea580c";
  const GREEN = "#16a34a", RED = "#dc2626", AMBER = "#f59e0b", PURPLE = "#7c3aed";
  const BUCKETS = 700, MAP_POINTS = 3000, ROW = 116, GAP = 30, STRIP = 24, LETTER = 6.5;
  const MARGIN = { l: 84, r: 12, t: 24, b: 42 };
  const FONT = { family: "system-ui, sans-serif", size: 12, color: GREY };

  const byId = (id) => document.getElementById(id);
  const drive = JSON.parse(byId("drive").textContent);
  const plots = byId("plots"), map = byId("map");

  function unpack(packed) {
    if (!packed) return null;
    const text = atob(packed.values), bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return Float64Array.from(new Float32Array(bytes.buffer), (value) => value + packed.offset);
  }
  const signal = Object.fromEntries(Object.entries(drive.signals).map(([k, v]) => [k, unpack(v)]));
  const edges = drive.edges.map((edge) => edge.map(unpack));
  const time = signal.time, whole = [time[0], drive.end];
  let view = whole, cursor = time[0];

  // Plotly reads a few HTML tags in its texts.
  const literal = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
  const pale = (colour) => colour + "2b";

  /** The index of the last of the sorted `values` that is at most `value`, or 0. */
  function indexAt(values, value) {
    let low = 0, high = values.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (values[middle] <= value + 1e-3) low = middle; else high = middle - 1;
    }
    return low;
  }
  const stepsIn = ([start, end]) => [indexAt(time, start), Math.min(indexAt(time, end) + 2, time.length)];
  const textAt = (strip, at) => strip.texts[strip.labels[indexAt(strip.starts, at)]];
  const isLost = (mode) => mode.endsWith("not certified");

  // A promise with no end is drawn a little above the longest that has one.
  const forGood = 1.2 * (signal.certified_for ?? []).reduce((a, b) => (b < Infinity && b > a ? b : a), 1);
  const endless = signal.certified_for?.includes(Infinity);
  const promiseTicks = endless && { tickvals: [0, forGood / 1.2, forGood], range: [0, 1.1 * forGood],
    ticktext: ["0", (forGood / 1.2).toFixed(1), "a stop"] };
  const large = signal.front_high && signal.front_high.some((value) => value > 1e4);
  const varies = (name) => signal[name].some((value) => Math.abs(value - signal[name][0]) > 0);
  const ROWS = [
    { title: "Lateral error", unit: "m", bands: [["tube_low", "tube_high", GREEN, "tube"]],
      lines: [["room_left", GREY, "a wheel on the edge"], ["room_right", GREY], ["lateral_error", BLUE, "car"]] },
    { title: "Speed", unit: "m/s", lines: [["speed_command", ORANGE, "keeper's command"], ["speed", BLUE, "car"]] },
    { title: "Steering", unit: "rad", lines: [["steering_command", ORANGE, "keeper's command"],
      ["steering_applied", PURPLE, "command the car got"], ["steering_angle", BLUE, "wheels"]] },
    { title: "Acceleration", unit: "m/s²",
      lines: [["longitudinal_acceleration", ORANGE, "forward"], ["lateral_acceleration", BLUE, "to the left"]] },
    { title: "Lane proved for", unit: "s", fromZero: true, axis: promiseTicks, lines: [["certified_for", GREEN]] },
    { title: "Stiffness set", unit: large ? "kN/rad" : "N/rad", scale: large ? 1e-3 : 1,
      bands: [["front_low", "front_high", BLUE, "front"], ["rear_low", "rear_high", ORANGE, "rear"]],
      lines: [["true_front", BLUE, "truth", "dot"], ["true_rear", ORANGE, "", "dot"]] },
    { title: "Pull of the bank", unit: "m/s²", rare: true, bands: [["bank_low", "bank_high", BLUE]] },
    { title: "Steering offset", unit: "mrad", scale: 1e3, rare: true, bands: [["offset_low", "offset_high", BLUE]] },
  ].map((row) => ({
    ...row,
    lines: (row.lines ?? []).filter(([name]) => signal[name]),
    bands: (row.bands ?? []).filter(([low, high]) => signal[low] && (!row.rare || varies(low) || varies(high))),
  })).filter((row) => row.lines.length + row.bands.length);

  const MODES = { feedback: "#86d3a0", mpc: "#8fb8f5", holding: "#c9b8f3" };
  const LIMITS = ["#cbd5e1", "#a5d8e6", "#d9cdb0", "#c5d8a4", "#e3bfd6", "#b9c0ee", "#f0c9a8"];
  const FAULTS = ["#f6a3a3", "#fbc08a", "#e9a8d4", "#d6b08e", "#f3d476"];
  const STRIPS = [
    ["mode", "mode", (text) => (isLost(text) ? (text.startsWith("stop") ? "#f07c7c" : "#fbc34d") : MODES[text] ?? MODES.feedback)],
    ["fault", "fault", (_, label) => FAULTS[label % FAULTS.length]],
    ["limit", "speed set by", (_, label) => LIMITS[label % LIMITS.length]],
  ];

  /** The least and the greatest value of each bucket of steps, in their order, so no peak is lost. */
  function line(values, [first, last], scale) {
    const size = Math.ceil((last - first) / BUCKETS), x = [], y = [];
    for (let start = first; start < last; start += size) {
      let low = start, high = start;
      for (let i = start; i < Math.min(start + size, last); i++) {
        if (values[i] < values[low] || Number.isNaN(values[low])) low = i;
        if (values[i] > values[high] || Number.isNaN(values[high])) high = i;
      }
      for (const i of new Set([Math.min(low, high), Math.max(low, high)])) {
        x.push(time[i]);
        y.push(values[i] === Infinity ? forGood : values[i] * scale);
      }
    }
    return { x, y };
  }

  /** Polygons around the two bounds, one for each stretch in which they are known. */
  function band(lows, highs, [first, last], scale) {
    const size = Math.ceil((last - first) / BUCKETS), x = [], y = [];
    let run = [];
    const close = () => {
      for (const [at, low] of run) { x.push(at); y.push(low * scale); }
      for (const [at, , high] of run.reverse()) { x.push(at); y.push(high * scale); }
      if (run.length) { x.push(null); y.push(null); }
      run = [];
    };
    for (let start = first; start < last; start += size) {
      let low = Infinity, high = -Infinity;
      for (let i = start; i < Math.min(start + size, last); i++) {
        if (lows[i] < low) low = lows[i];
        if (highs[i] > high) high = highs[i];
      }
      if (Number.isFinite(high - low)) run.push([time[start], low, high]); else close();
    }
    close();
    return { x, y };
  }

  /** For each text of a strip, its stretches in view. Those within `pixel` of each other are joined. */
  function stretches(strip, [start, end], pixel) {
    const found = strip.texts.map(() => []);
    for (let i = indexAt(strip.starts, start); i < strip.starts.length && strip.starts[i] < end; i++) {
      const own = found[strip.labels[i]], from = Math.max(strip.starts[i], start);
      const to = Math.min(strip.starts[i + 1] ?? drive.end, end);
      if (own.length && from - own.at(-1)[1] < pixel) own.at(-1)[1] = to; else own.push([from, to]);
    }
    return found;
  }

  function stripTraces(pixel) {
    return STRIPS.flatMap(([name, , colour], row) => {
      const strip = drive.strips[name];
      return stretches(strip, view, pixel).map((spans, label) => {
        const text = strip.texts[label];
        return {
          type: "bar", orientation: "h", width: 0.86, hoverinfo: "none", textposition: "inside",
          insidetextanchor: "middle", textangle: 0, constraintext: "none", textfont: { color: INK, size: 11 },
          base: spans.map(([from]) => from), y: spans.map(() => row),
          x: spans.map(([from, to]) => Math.max(to - from, 2 * pixel)),
          text: spans.map(([from, to]) => (to - from > pixel * LETTER * (text.length + 1) ? literal(text) : "")),
          marker: { color: colour(text, label), line: { width: 0 } }, name: text, onTop: isLost(text),
        };
      }).filter((trace) => trace.name && trace.x.length);
    }).sort((a, b) => a.onTop - b.onTop);
  }

  function drawPlots() {
    const steps = stepsIn(view), pixel = (view[1] - view[0]) / (plots.clientWidth - MARGIN.l - MARGIN.r);
    const inner = STRIPS.length * STRIP + ROWS.length * (ROW + GAP), traces = stripTraces(pixel);
    const domain = (top, height) => [Math.max(1 - (top + height) / inner, 0), 1 - top / inner];
    const layout = {
      height: inner + MARGIN.t + MARGIN.b, margin: MARGIN, font: FONT, showlegend: false, barmode: "overlay",
      hovermode: false, dragmode: plots.layout?.dragmode ?? "zoom", annotations: [],
      xaxis: { range: [...view], anchor: `y${ROWS.length + 1}`, title: { text: "time (s)" }, gridcolor: GRID,
        zeroline: false, exponentformat: "none" },
      xaxis2: { matches: "x", overlaying: "x", side: "top", anchor: "y", showgrid: false, zeroline: false,
        exponentformat: "none" },
      yaxis: { domain: domain(0, STRIPS.length * STRIP), range: [STRIPS.length - 0.5, -0.5], fixedrange: true,
        tickvals: [0, 1, 2], ticktext: STRIPS.map(([, title]) => title + " "), showgrid: false, zeroline: false },
    };
    traces.push({ xaxis: "x2", x: [view[0]], y: [null] });
    ROWS.forEach((row, index) => {
      const yaxis = `y${index + 2}`, scale = row.scale ?? 1;
      const place = domain(STRIPS.length * STRIP + GAP + index * (ROW + GAP), ROW);
      layout[`yaxis${index + 2}`] = { domain: place, fixedrange: true, title: { text: row.unit }, nticks: 6,
        gridcolor: GRID, zerolinecolor: "#d7dbe1", rangemode: row.fromZero ? "tozero" : "normal", ...row.axis };
      const keys = [];
      const key = (mark, colour, label) => label && keys.push(`<span style="color:${colour}">${mark}</span> ${label}`);
      for (const [low, high, colour, label] of row.bands) {
        traces.push({ ...band(signal[low], signal[high], steps, scale), yaxis, name: low, mode: "lines",
          fill: "toself", fillcolor: pale(colour), line: { width: 0.6, color: colour + "80" } });
        key("■", colour + "70", label);
      }
      for (const [name, colour, label, dash] of row.lines) {
        traces.push({ ...line(signal[name], steps, scale), yaxis, name, mode: "lines",
          line: { width: colour === BLUE ? 1.5 : 1, color: colour, dash, simplify: false } });
        key(dash ? "┅" : "━", colour, label);
      }
      const note = { xref: "paper", yref: "paper", y: place[1], yanchor: "bottom", showarrow: false };
      layout.annotations.push(
        { ...note, x: 0, xanchor: "left", text: `<b>${row.title}</b>`, font: { color: INK, size: 13 } },
        { ...note, x: 1, xanchor: "right", text: keys.join("   ") || " " });
    });
    const mode = drive.strips.mode;
    const lost = { starts: mode.starts, texts: ["", "lost"], labels: mode.labels.map((i) => +isLost(mode.texts[i])) };
    const path = stretches(lost, view, pixel)[1].map(([a, b]) => `M${a},0H${Math.max(b, a + pixel)}V1H${a}Z`).join("");
    layout.shapes = path ? [{ type: "path", path, xref: "x", yref: "paper", layer: "below",
      fillcolor: pale(AMBER), line: { width: 0 } }] : [];
    return Plotly.react(plots, traces, layout, settings([["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d"]]));
  }

  /** The points from `first` to `last` for which `wanted` holds, thinned evenly, with gaps kept. */
  function polyline(xs, ys, [first, last], wanted = () => true) {
    const kept = [], x = [], y = [];
    for (let i = first; i < last; i++) if (wanted(i)) kept.push(i);
    const stride = Math.ceil(kept.length / MAP_POINTS);
    kept.forEach((i, n) => {
      const begins = kept[n - 1] !== i - 1, ends = kept[n + 1] !== i + 1;
      if (begins || ends || n % stride === 0) { x.push(xs[i]); y.push(ys[i]); }
      if (ends) { x.push(null); y.push(null); }
    });
    return { x, y, mode: "lines", hoverinfo: "skip" };
  }

  /** Ranges of x and y, to one scale, that hold these steps. */
  function boxAround([first, last]) {
    const ranges = [signal.x, signal.y].map((values) => values.subarray(first, last).reduce(
      ([low, high], value) => [value < low ? value : low, value > high ? value : high], [Infinity, -Infinity]));
    const { w, h } = map._fullLayout?._size ?? { w: map.clientWidth - 64, h: map.clientHeight - 60 };
    const metres = Math.max(...ranges.map(([low, high], axis) => (1.1 * (high - low) + 6 * drive.wheelbase) / [w, h][axis]));
    return ranges.map(([low, high], axis) => [-1, 1].map((side) => (low + high + side * metres * [w, h][axis]) / 2));
  }
  const inside = ([[x0, x1], [y0, y1]], x, y) => x >= x0 && x <= x1 && y >= y0 && y <= y1;

  function drawMap(box) {
    const steps = stepsIn(view), { x, y } = signal;
    const wide = box.map(([low, high]) => [2 * low - high, 2 * high - low]);
    const lost = (i) => isLost(textAt(drive.strips.mode, time[i]));
    const marks = drive.events.map((event) => indexAt(time, event.time));
    const traces = [
      ...edges.map(([xs, ys]) => ({ ...polyline(xs, ys, [0, xs.length], (i) => inside(wide, xs[i], ys[i])),
        line: { color: "#9aa1ac", width: 1 } })),
      { ...polyline(x, y, [0, x.length], (i) => inside(wide, x[i], y[i])), line: { color: "#d1d5db", width: 2 } },
      { ...polyline(x, y, steps), line: { color: GREEN, width: 3 }, name: "in view" },
      { ...polyline(x, y, steps, lost), mode: "lines+markers", line: { color: AMBER, width: 4 },
        marker: { size: 4, color: AMBER } },
      { x: marks.map((i) => x[i]), y: marks.map((i) => y[i]), mode: "markers", marker: { symbol: "x-thin", size: 8,
        line: { color: RED, width: 2 } } },
    ];
    const axis = (title, range) => ({ title: { text: title, standoff: 4 }, range, gridcolor: GRID, zeroline: false,
      exponentformat: "none", automargin: true, nticks: 6 });
    const layout = {
      margin: { l: 56, r: 8, t: 24, b: 36 }, font: FONT, showlegend: false, hovermode: false,
      dragmode: map.layout?.dragmode ?? "zoom",
      xaxis: axis("x (m)", box[0]), yaxis: { ...axis("y (m)", box[1]), scaleanchor: "x" },
    };
    return Plotly.react(map, traces, layout, settings([["zoom2d", "pan2d"]]));
  }

  const settings = (modeBarButtons) => ({ modeBarButtons, displaylogo: false, doubleClick: false, showTips: false });

  function point(at) {
    cursor = Math.min(Math.max(at, view[0]), view[1]);
    const step = indexAt(time, cursor), now = time[step];
    const number = (name, digits, unit) => (Number.isNaN(signal[name]?.[step] ?? NaN) ? "" : `${signal[name][step].toFixed(digits)} ${unit}`);
    const texts = {
      time: `${now.toFixed(2)} s`, speed: number("speed", 1, "m/s"), error: number("lateral_error", 3, "m"),
      ...Object.fromEntries(Object.entries(drive.strips).map(([name, strip]) => [name, textAt(strip, now)])),
    };
    for (const [name, text] of Object.entries(texts)) byId(`now-${name}`).textContent = text || "–";
    const { xaxis, yaxis } = map._fullLayout, [x, y] = [signal.x[step], signal.y[step]];
    byId("line").style.left = `${MARGIN.l + plots._fullLayout.xaxis.l2p(cursor)}px`;
    Object.assign(byId("car").style, {
      left: `${xaxis._offset + xaxis.l2p(x)}px`, top: `${yaxis._offset + yaxis.l2p(y)}px`,
      display: inside([xaxis.range, yaxis.range], x, y) ? "" : "none",
    });
  }

  /** Show this stretch of time everywhere. The map follows it, unless it is given its `box`. */
  async function show([start, end], box, at = cursor) {
    view = [Math.max(start, whole[0]), Math.min(end, whole[1])];
    if (!(view[1] > view[0])) view = whole;
    await Promise.all([drawPlots(), drawMap(box ?? boxAround(stepsIn(view)))]);
    point(at);
    document.body.dataset.view = view.map((value) => value.toFixed(2)).join(" ");
  }

  /** The times of the pass through `box` that is nearest to the cursor. */
  function passThrough(box) {
    const within = (i) => i >= 0 && i < time.length && inside(box, signal.x[i], signal.y[i]);
    const here = indexAt(time, cursor);
    for (let away = 0; away < time.length; away++) {
      let first = [here + away, here - away].find(within), last = first;
      if (first === undefined) continue;
      while (within(first - 1)) first--;
      while (within(last + 1)) last++;
      return [time[first], time[last + 1] ?? drive.end];
    }
    return view;
  }

  function showAround(start, end) {
    const margin = Math.max(3, (end - start) / 4);
    return show([start - margin, end + margin], undefined, start);
  }

  function listen() {
    const moved = (change) => Object.keys(change).some((key) => key.includes("axis"));
    plots.on("plotly_relayout", (change) => moved(change) && show(plots._fullLayout.xaxis.range));
    map.on("plotly_relayout", (change) => {
      const box = [map._fullLayout.xaxis.range, map._fullLayout.yaxis.range].map((range) => [...range]);
      if (moved(change)) show(passThrough(box), box);
    });
    for (const graph of [plots, map]) graph.on("plotly_doubleclick", () => show(whole));
    byId("all").addEventListener("click", () => show(whole));
    plots.addEventListener("pointermove", (event) => {
      point(plots._fullLayout.xaxis.p2l(event.clientX - plots.getBoundingClientRect().left - MARGIN.l));
    });
    map.addEventListener("pointermove", (event) => {
      const { xaxis, yaxis } = map._fullLayout, frame = map.getBoundingClientRect();
      const x = xaxis.p2l(event.clientX - frame.left - xaxis._offset), y = yaxis.p2l(event.clientY - frame.top - yaxis._offset);
      const [first, last] = stepsIn(view), distance = (i) => (signal.x[i] - x) ** 2 + (signal.y[i] - y) ** 2;
      let nearest = first;
      for (let i = first; i < last; i++) if (distance(i) < distance(nearest)) nearest = i;
      point(time[nearest]);
    });
    for (const button of document.querySelectorAll("button[data-start]")) {
      button.addEventListener("click", () => {
        showAround(+button.dataset.start, +button.dataset.end);
        byId("explorer").scrollIntoView();
      });
    }
    addEventListener("resize", () => {
      for (const graph of [plots, map]) Plotly.Plots.resize(graph).then(() => show(view));
    });
  }

  byId("explorer").hidden = false;
  const asked = /^#(-?[\d.]+),(-?[\d.]+)$/.exec(location.hash);
  show(asked ? [+asked[1], +asked[2]] : whole).then(listen);
})();
