// Elements and text. A picture is styled by attributes alone, so that it looks the same when it is saved.
const FONT = "Arial, Helvetica, sans-serif";
const INK = "#1c2733";
const ruler = document.createElement("canvas").getContext("2d");

function add(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const child = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

function addPicture(parent, name) {
  const svg = add(parent, "svg", { "font-family": FONT, "font-size": 12, fill: INK, role: "group", "aria-label": name });
  add(svg, "rect", { width: "100%", height: "100%", fill: "#ffffff" });
  return svg;
}

const setSize = (svg, width, height) => svg.setAttribute("viewBox", `0 0 ${width} ${Math.ceil(height)}`);
const spaced = (name) => name.replaceAll("_", " ");
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const largestOf = (values, least = 0) => values.reduce((most, value) => Math.max(most, value), least);
const pathOf = (points) => "M" + points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L");

function textWidth(text, size = 12) {
  ruler.font = `${size}px ${FONT}`;
  return ruler.measureText(text).width;
}

// Long names often differ only at one end, so both ends stay.
function fitted(text, room, size = 12) {
  const letters = [...text];
  let short = text;
  for (let half = Math.min(letters.length >> 1, 80); half > 1 && textWidth(short, size) > room; half--) {
    short = [...letters.slice(0, half - 1), "…", ...letters.slice(-half)].join("");
  }
  return short;
}

function formatted(value) {
  if (typeof value !== "number") return value ?? "";
  const size = Math.abs(value);
  if (size >= 1e308) return "∞";
  return size === 0 || (size >= 0.001 && size < 1e5) ? value.toFixed(size < 100 ? 3 : 0) : value.toExponential(1);
}

// Share out items into lines of at most this width.
function wrapped(items, widthOf, width) {
  const lines = [];
  for (const item of items) {
    if (!lines.length || lines.at(-1).width + widthOf(item) > width) lines.push({ items: [], width: 0 });
    lines.at(-1).items.push(item);
    lines.at(-1).width += widthOf(item);
  }
  return lines;
}

// Each key has a `text` and a `colour`. One with a `line` of some width is a stroke, and the others are dots.
// This and addCaption start at `top`, and return where they end.
function addLegend(svg, keys, width, top) {
  const legend = add(svg, "g", { class: "legend" });
  const short = keys.map((key) => ({ ...key, text: fitted(key.text, width - 44) }));
  const widthOf = (key) => textWidth(key.text) + 42;
  const lines = wrapped(short, widthOf, width);
  lines.forEach((line, number) => {
    const y = top + 10 + 19 * number;
    let x = (width - line.width) / 2 + 6;
    for (const key of line.items) {
      const stroke = { stroke: key.colour, "stroke-width": key.line, "stroke-dasharray": key.dashes ?? "none" };
      if (key.line) add(legend, "path", { d: `M${x} ${y}h20`, ...stroke });
      else add(legend, "circle", { cx: x + 14, cy: y, r: 5, fill: key.colour, stroke: key.outline ?? "none" });
      add(legend, "text", { x: x + 25, y: y + 4 }, key.text);
      x += widthOf(key);
    }
  });
  return top + 19 * lines.length;
}

function addCaption(svg, text, width, top) {
  const caption = add(svg, "g", { class: "caption", "text-anchor": "middle", fill: "#5a6672" });
  const words = text.split(" ").map((word) => fitted(word, width - 12) + " ");
  const lines = wrapped(words, textWidth, width - 8);
  lines.forEach((line, number) => add(caption, "text", { x: width / 2, y: top + 16 + 16 * number }, line.items.join("")));
  return top + 16 * lines.length + 8;
}
