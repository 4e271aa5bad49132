{
  const MAX_LINES = 4000;
  const columns = data.groups.length === 4 ? 2 : Math.min(data.groups.length, 3);
  const width = [1100, 560, 400][columns - 1];
  const margin = columns === 1 ? 42 : 36;
  const span = (axis) => Math.max(...data.nodes.map((node) => Math.abs(node[axis] - 0.5))) * 2;
  const tallest = [data.nodes.length < 30 ? 560 : 680, 540, 380][columns - 1];
  const scaleY = Math.min((tallest - 2 * margin) / (span("y") || 1e-9), (width - 3 * margin) / (span("x") || 1e-9));
  // A computed layout may stretch to fill a wide page; measured positions must keep their shape.
  const scaleX = data.measured ? scaleY : Math.min(1.55 * scaleY, (width - 3 * margin) / (span("x") || 1e-9));
  const height = scaleY * span("y") + 2 * margin;
  const radius = Math.max(2.5, Math.min(11, tallest / 9 / Math.sqrt(data.nodes.length)));
  const fontSize = Math.max(9.5, Math.min(14, 1.4 * radius));
  const places = new Map(
    data.nodes.map((node) => [node.name, { x: width / 2 + (node.x - 0.5) * scaleX, y: height / 2 - (node.y - 0.5) * scaleY }]),
  );
  const edges = data.tables.edges.rows.filter((edge) => places.has(edge.source) && places.has(edge.target));
  const largest = edges.reduce((most, edge) => Math.max(most, Math.abs(edge.partial_correlation)), 1e-12);

  function buildPanel(group) {
    const holder = add(byId("graphs"), "div");
    const caption = add(holder, "p");
    if (group !== null) add(caption, "strong", {}, group);
    const count = add(caption, "span", { class: "count" });
    const svg = add(holder, "svg", { viewBox: `0 0 ${width} ${height}`, role: "group", "aria-label": group ?? "Network" });
    const lines = add(svg, "g");
    svg.addEventListener("click", (event) => event.target === svg && update({ focus: null }));
    const nodes = data.nodes.map(({ name, cluster }) => {
      const { x, y } = places.get(name);
      const node = add(svg, "g", { class: "node", transform: `translate(${x} ${y})`, tabindex: 0, role: "button" });
      add(node, "circle", { r: radius });
      add(node, "text", { y: -radius - 4, "font-size": fontSize });
      add(node, "title", {}, cluster ? `${name} (cluster ${cluster})` : name);
      const toggle = () => update({ focus: state.focus === name ? null : name });
      node.addEventListener("click", toggle);
      node.addEventListener("keydown", (event) => event.key === "Enter" && toggle());
      return [name, node];
    });
    return { count, svg, lines, nodes, edges: edges.filter((edge) => (edge.group ?? null) === group) };
  }

  function drawEdge(parent, edge, faded, crowded) {
    const faintest = crowded ? 0.06 : 0.25;
    const [from, to] = [places.get(edge.source), places.get(edge.target)];
    const size = Math.abs(edge.partial_correlation) / largest;
    const line = add(parent, "line", {
      x1: from.x, y1: from.y, x2: to.x, y2: to.y,
      stroke: edge.partial_correlation < 0 ? data.colours.negative : data.colours.positive,
      "stroke-width": 0.6 + 0.75 * radius * size,
      "stroke-opacity": faintest + (0.95 - faintest) * size ** (crowded ? 0.8 : 0.5),
      "stroke-dasharray": edge.rests_on_prior ? "2 6" : "none",
      class: faded ? "faded" : "",
    });
    const score = data.score ? `, ${data.score} ${formatted(scoreOf(edge))}` : "";
    const interval = "partial_lower" in edge ? ` (${formatted(edge.partial_lower)} to ${formatted(edge.partial_upper)})` : "";
    const value = `partial correlation ${formatted(edge.partial_correlation)}${interval}`;
    add(line, "title", {}, `${edge.source} – ${edge.target}: ${value}${score}${edge.rests_on_prior ? ", selected by the prior" : ""}`);
  }

  function drawPanel(panel) {
    const shown = panel.edges.filter(isShown);
    const touches = (edge) => edge.source === state.focus || edge.target === state.focus;
    const near = new Set([state.focus, ...shown.filter(touches).flatMap((edge) => [edge.source, edge.target])]);
    panel.lines.replaceChildren();
    // The rows come strongest first, and the strongest should lie on top.
    for (const edge of shown.slice(0, MAX_LINES).reverse()) {
      drawEdge(panel.lines, edge, state.focus !== null && !touches(edge), shown.length > 400 && !touches(edge));
    }
    for (const [name, node] of panel.nodes) {
      node.classList.toggle("focus", name === state.focus);
      node.classList.toggle("near", near.has(name));
      node.classList.toggle("faded", state.focus !== null && !near.has(name));
    }
    panel.svg.classList.toggle("unnamed", !byId("labels").checked);
    const cut = shown.length > MAX_LINES ? ` (the first ${MAX_LINES} are drawn)` : "";
    panel.count.textContent = `${shown.length} ${shown.length === 1 ? "edge" : "edges"}${cut}`;
  }

  function addKey(colour, text, shape) {
    const key = add(byId("legend"), "span");
    add(key, "i", { class: shape }).style.background = colour;
    key.append(text);
  }

  function labelBy(texts) {
    for (const panel of panels) {
      panel.nodes.forEach(([name, node], i) => {
        // Of a lineage, the last part says most.
        const label = texts?.[i] || (/^[dk]__/.test(name) ? name.split(/[|;]/).at(-1) : name);
        const text = node.querySelector("text");
        text.textContent = label.length > 24 ? label.slice(0, 23) + "…" : label;
        // Keep a long name inside the picture. Measuring each text would make the browser lay the page out again.
        const half = 0.31 * fontSize * text.textContent.length;
        const { x } = places.get(name);
        text.setAttribute("x", Math.max(half, Math.min(width - half, x)) - x);
      });
    }
  }

  function colourBy(given) {
    const texts = given ?? data.nodes.map(({ cluster }) => cluster && `cluster ${cluster}`);
    const palette = data.colours.clusters;
    const sizes = new Map();
    for (const text of texts.filter(Boolean)) sizes.set(text, (sizes.get(text) ?? 0) + 1);
    // An annotation may have more values than there are colours. The commonest then get them.
    const commonest = [...sizes.keys()].sort((a, b) => sizes.get(b) - sizes.get(a)).slice(0, given ? palette.length : Infinity);
    const levels = commonest.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
    const fillOf = (text) => (levels.includes(text) ? palette[levels.indexOf(text) % palette.length] : "#fff");
    for (const panel of panels) {
      panel.nodes.forEach(([, node], i) => node.querySelector("circle").setAttribute("fill", fillOf(texts[i])));
    }
    byId("legend").replaceChildren();
    addKey(data.colours.positive, "positive", "line");
    addKey(data.colours.negative, "negative", "line");
    levels.forEach((level) => addKey(fillOf(level), level, "dot"));
    if (levels.length < sizes.size) byId("legend").append(`${sizes.size - levels.length} rarer values are white`);
  }

  function offerAnnotations(id, plain, apply) {
    const menu = byId(id);
    apply(undefined);
    if (!menu) return;
    for (const heading of [plain, ...data.annotations.map((annotation) => annotation.heading)]) add(menu, "option", {}, heading);
    menu.addEventListener("change", () => apply(data.annotations[menu.selectedIndex - 1]?.texts));
  }

  byId("graphs").style.setProperty("--columns", columns);
  const panels = data.groups.map(buildPanel);
  offerAnnotations("label-by", "name", labelBy);
  offerAnnotations("colour-by", data.nodes.some((node) => node.cluster) ? "cluster" : "nothing", colourBy);
  if (data.nodes.length < data.variables) {
    byId("omitted").textContent = `Only the ${data.nodes.length} most strongly linked of ${data.variables} variables are drawn.`;
  }

  const slider = byId("threshold");
  const resting = data.score ? 0.5 : 0;
  if (!data.score) slider.max = Math.ceil(100 * largest) / 100;
  const scoreNames = { probability: "Probability", frequency: "Bootstrap frequency" };
  byId("threshold-name").textContent = `${scoreNames[data.score] ?? "|Partial correlation|"} at least`;
  byId("labels").checked = data.nodes.length <= [130, 50, 25][columns - 1];
  byId("labels").addEventListener("change", () => update({}));
  slider.addEventListener("input", () => update({ threshold: Number(slider.value) }));
  byId("reset").addEventListener("click", () => update({ threshold: null, focus: null }));

  views.push(() => {
    const idle = state.threshold === null;
    slider.value = state.threshold ?? resting;
    slider.parentElement.classList.toggle("idle", idle);
    byId("threshold-value").textContent = idle ? "–" : state.threshold.toFixed(2);
    byId("reset").setAttribute("aria-pressed", idle);
    panels.forEach(drawPanel);
  });
}
