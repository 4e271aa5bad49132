const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
for (const table of Object.values(data.tables)) {
  table.rows = table.values[0].map((_, i) => Object.fromEntries(table.columns.map((name, j) => [name, table.values[j][i]])));
}

// A null threshold shows the fit's own selection, which need not be a cut at any round value.
const state = { threshold: null, focus: null, table: "edges", sort: null, descending: true, page: 0 };
const views = [];

function update(changes) {
  Object.assign(state, { page: 0 }, changes);
  views.forEach((view) => view());
}

const scoreOf = (edge) => (data.score ? edge[data.score] : Math.abs(edge.partial_correlation));
const isShown = (edge) => (state.threshold === null ? edge.selected === 1 : scoreOf(edge) > 0 && scoreOf(edge) >= state.threshold);

function add(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const child = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

function formatted(value) {
  if (typeof value !== "number") return value ?? "";
  const size = Math.abs(value);
  if (size >= 1e308) return "∞";
  return size === 0 || (size >= 0.001 && size < 1e5) ? value.toFixed(size < 100 ? 3 : 0) : value.toExponential(1);
}
