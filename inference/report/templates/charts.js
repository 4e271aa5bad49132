// Draw a Chart of plots/pictures.py.

function roundTicks(low, high) {
  const rough = (high - low) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function logTicks(low, high) {
  if (high < 8 * low) return roundTicks(low, high);
  const ticks = [];
  const stride = Math.ceil(Math.log10(high / low) / 6);
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power += stride) {
    ticks.push(...(high < 300 * low ? [1, 2, 5] : [1]).map((factor) => factor * 10 ** power));
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

function tickText(value) {
  const round = Number(value.toPrecision(10));
  return round !== 0 && (Math.abs(round) < 1e-3 || Math.abs(round) >= 1e6) ? round.toExponential() : String(round);
}

// `share` gives a value's place between the ends of the axis, which is not finite if it has none.
function scaleOf(axis, values) {
  const forward = axis.log ? Math.log10 : (value) => value;
  const known = values.filter((value) => value !== null).map(forward).filter(Number.isFinite);
  const most = known.length ? largestOf(known, -Infinity) : 1;
  const least = axis.low === null ? -largestOf(known.map((value) => -value), -most) : forward(axis.low);
  const padding = most - least > 1e-9 * Math.abs(most) ? 0.05 * (most - least) : 0.05 * Math.abs(most) || 0.5;
  const low = axis.low === null ? least - padding : least;
  const high = axis.high === null ? most + padding : forward(axis.high);
  const automatic = () => (axis.log ? logTicks(10 ** low, 10 ** high) : roundTicks(low, high));
  return {
    share: (value) => (value === null ? NaN : (forward(value) - low) / (high - low)),
    ticks: axis.ticks.length ? axis.ticks : automatic().map((tick) => [tick, tickText(tick)]),
  };
}

function drawMark(svg, mark, x, y, box) {
  const all = mark.y.map((value, i) => [x(mark.x[i]), y(value)]);
  const isKnown = (point) => point.every(Number.isFinite);
  const points = all.filter(isKnown);
  if (mark.kind === "names") return all.forEach(([left, top], i) => add(svg, "text", { x: left + 4, y: top - 3 }, fitted(mark.texts[i], 90)));
  const shapes = {
    line: () => (points.length ? pathOf(points) : ""),
    area: () => shapes.line(),
    points: () => points.map((point) => `${pathOf([point])}h0`).join(""),
    segments: () => all.map((end, i) => (i % 2 && isKnown(end) && isKnown(all[i - 1]) ? pathOf([all[i - 1], end]) : "")).join(""),
    bars: () => all.map((corner, i) => `${pathOf([corner])}H${x(mark.x[i + 1])}V${box.bottom}H${corner[0]}z`).join(""),
    vertical: () => (mark.x[0] === null ? "" : `M${x(mark.x[0])} ${box.top}V${box.bottom}`),
    horizontal: () => `M${box.left} ${y(mark.y[0])}H${box.right}`,
  };
  const stroke = {
    fill: "none",
    stroke: mark.colour,
    "stroke-width": 1.33 * mark.size,
    "stroke-linecap": mark.kind === "points" ? "round" : "butt",
    "stroke-linejoin": "round",
    "stroke-dasharray": mark.kind === "vertical" ? "5 4" : "none",
  };
  const paint = ["area", "bars"].includes(mark.kind) ? { fill: mark.colour } : stroke;
  add(svg, "path", { class: mark.kind, d: shapes[mark.kind](), opacity: mark.opacity, ...paint });
}

function addAxisTitles(svg, xTitle, yTitle, box, bottom, left = 12) {
  const middle = { "text-anchor": "middle" };
  add(svg, "text", { x: (box.left + box.right) / 2, y: bottom, ...middle }, fitted(xTitle ?? "", box.right - box.left + 20));
  const turned = `translate(${left} ${(box.top + box.bottom) / 2}) rotate(-90)`;
  add(svg, "text", { transform: turned, ...middle }, fitted(yTitle ?? "", box.top + box.bottom));
}

// Returns where the chart ends.
function drawChart(svg, chart, width, top) {
  const [across, up] = ["x", "y"].map((axis) => scaleOf(chart[axis], chart.marks.flatMap((mark) => mark[axis])));
  const names = up.ticks.map(([, text]) => fitted(text, 0.35 * width, 11));
  const left = largestOf(names.map((name) => textWidth(name, 11))) + (chart.y.title ? 28 : 10);
  const height = Math.max(Math.min(0.62 * width, 320), 13 * names.length, textWidth(chart.y.title));
  const box = { left, right: width - 16, top, bottom: top + height };
  const x = (value) => box.left + across.share(value) * (box.right - box.left);
  const y = (value) => box.bottom - up.share(value) * height;
  const axes = add(svg, "g", { class: "axes", "font-size": 11 });
  let outline = `M${box.left} ${box.top}V${box.bottom}H${box.right}`;
  for (const [value, text] of across.ticks) {
    outline += `M${x(value)} ${box.bottom}v4`;
    const room = (box.right - box.left) / across.ticks.length;
    add(axes, "text", { x: x(value), y: box.bottom + 16, "text-anchor": "middle" }, chart.x.ticks.length ? fitted(text, room, 11) : text);
  }
  up.ticks.forEach(([value], i) => {
    outline += `M${box.left} ${y(value)}h-4`;
    add(axes, "text", { x: box.left - 7, y: y(value) + 4, "text-anchor": "end" }, names[i]);
  });
  add(axes, "path", { d: outline, fill: "none", stroke: "#8b96a1" });
  addAxisTitles(svg, chart.x.title, chart.y.title, box, box.bottom + 34);
  for (const mark of chart.marks) drawMark(svg, mark, x, y, box);
  const keys = chart.marks.filter((mark) => mark.label).map((mark) => ({ text: mark.label, colour: mark.colour, line: mark.kind !== "points" && 3 }));
  return addLegend(svg, keys, width, box.bottom + 42);
}
