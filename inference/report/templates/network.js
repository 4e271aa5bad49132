// The chosen networks, their legend and their caption, as one picture.
{
  const MAX_LINES = 4000;
  const OUTLINE = "#34404c";
  const DASHES = "5 4";
  const index = new Map(data.nodes.map((node, i) => [node.name, i]));
  const span = (axis) => 2 * largestOf(data.nodes.map((node) => Math.abs(node[axis] - 0.5)), 1e-9);
  const touches = (edge) => edge.source === state.focus || edge.target === state.focus;
  const edgeWidth = (partial) => 0.6 + (0.7 * frame.radius * Math.abs(partial)) / data.largest;
  let frame = null;

  // The places in one panel, in pixels of the window, so that text keeps its size in a narrow one.
  function buildFrame() {
    const panels = chosen().networks.length;
    const columns = clamp(Math.floor(state.width / 340), 1, panels === 4 ? 2 : Math.min(panels, 3));
    const width = Math.floor(state.width / columns);
    const tallest = Math.min(data.nodes.length < 30 ? 620 : 780, 1.4 * width);
    const margin = Math.max(24, 5 * data.radius * Math.min(width, tallest));
    const fitX = (width - 2 * margin) / span("x");
    const fitY = (tallest - 2 * margin) / span("y");
    // A computed layout may stretch to fill the page; measured positions must keep their shape.
    const stretch = data.measured ? 1 : 1.55;
    const scaleX = Math.min(fitX, stretch * fitY);
    const scaleY = Math.min(fitY, stretch * fitX);
    const height = scaleY * span("y") + 2 * margin;
    const radius = Math.min(11, data.radius * Math.min(scaleX, scaleY));
    // The layout's y points up, and the picture's points down.
    const places = data.nodes.map(({ x, y }) => [width / 2 + (x - 0.5) * scaleX, height / 2 - (y - 0.5) * scaleY]);
    const font = clamp(1.3 * radius, 10, 14);
    const texts = data.annotations[state.labelBy - 1]?.texts;
    const labels = data.nodes.map((node, i) => fitted(texts?.[i] || node.label, Math.min(0.45 * width, 260), font));
    const boxes = labelBoxes(places, labels.map((label) => textWidth(label, font) + 2), font + 1, radius, width);
    frame = { columns, width, height, radius, places, font, labels, boxes, paths: new Map() };
  }

  function pathFor(edge) {
    const ends = [index.get(edge.source), index.get(edge.target)];
    const key = ends.join();
    if (!frame.paths.has(key)) frame.paths.set(key, pathOf(route(frame.places, ...ends.map((end) => frame.places[end]), frame.radius)));
    return frame.paths.get(key);
  }

  function drawEdge(halos, lines, edge, table, crowded) {
    const size = Math.min(Math.abs(edge.partial_correlation) / data.largest, 1);
    const opacity = crowded && !touches(edge) ? 0.06 + 0.89 * size ** 0.8 : 0.4 + 0.55 * Math.sqrt(size);
    const fading = state.focus === null || touches(edge) ? 1 : 0.12;
    const width = edgeWidth(edge.partial_correlation);
    const d = pathFor(edge);
    if (differs(edge)) {
      add(halos, "path", { class: "differs", d, stroke: data.colours.differs, "stroke-width": width + 6, "stroke-opacity": fading });
    }
    const line = add(lines, "path", {
      class: "edge",
      d,
      stroke: edge.partial_correlation < 0 ? data.colours.negative : data.colours.positive,
      "stroke-width": width.toFixed(2),
      "stroke-opacity": (opacity * fading).toFixed(2),
      "stroke-dasharray": edge.rests_on_prior ? DASHES : "none",
    });
    const interval = "partial_lower" in edge ? ` (${formatted(edge.partial_lower)} to ${formatted(edge.partial_upper)})` : "";
    const facts = [`partial correlation ${formatted(edge.partial_correlation)}${interval}`];
    if (table.score && table.score !== "partial_correlation") facts.push(`${table.score} ${formatted(edge[table.score])}`);
    if (edge.rests_on_prior) facts.push("selected by the prior");
    if (differs(edge)) facts.push("differs between groups");
    add(line, "title", {}, `${edge.source} – ${edge.target}: ${facts.join(", ")}`);
  }

  function drawNodes(panel, edges) {
    const near = new Set([state.focus, ...edges.filter(touches).flatMap((edge) => [edge.source, edge.target])]);
    const colouring = data.annotations[state.colourBy - 1];
    const fills = new Map(colouring?.levels);
    data.nodes.forEach(({ name }, i) => {
      const isFocus = name === state.focus;
      const opacity = state.focus === null || near.has(name) ? 1 : 0.2;
      const node = add(panel, "g", { class: "node", tabindex: 0, role: "button", "aria-pressed": isFocus, opacity });
      const [cx, cy] = frame.places[i];
      const fill = fills.get(colouring?.texts[i]) ?? "#ffffff";
      add(node, "circle", { cx, cy, r: frame.radius, fill, stroke: OUTLINE, "stroke-width": isFocus ? 3 : Math.min(1.3, frame.radius / 4) });
      const { x, y, width, height } = frame.boxes[i];
      const label = add(node, "g", { class: "label", display: state.names || near.has(name) ? "inline" : "none" });
      add(label, "rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 2, fill: "#ffffff", "fill-opacity": 0.75 });
      add(label, "text", { x, y: y + 0.35 * frame.font, "font-size": frame.font }, frame.labels[i]);
      add(node, "title", {}, name);
      const toggle = () => update({ focus: isFocus ? null : name });
      node.addEventListener("click", toggle);
      node.addEventListener("keydown", (event) => {
        if (event.key !== "Enter" && event.key !== " ") return;
        event.preventDefault();
        toggle();
      });
    });
  }

  // Returns the edges that it drew.
  function drawPanel(panel, network) {
    const shown = shownRows(network.table, network.group).filter((edge) => index.has(edge.source) && index.has(edge.target));
    const drawn = shown.slice(0, MAX_LINES);
    const count = `${shown.length || "no"} ${shown.length === 1 ? "edge" : "edges"}`;
    const cut = shown.length > MAX_LINES ? `, of which ${MAX_LINES} are drawn` : "";
    const name = network.title && `${fitted(network.title, frame.width - 110, 14)}: `;
    add(panel, "text", { class: "heading", x: frame.width / 2, y: -4, "font-size": 14 }, name + count + cut);
    const [halos, lines] = [0, 1].map(() => add(panel, "g", { fill: "none", "stroke-linejoin": "round" }));
    // The rows come strongest first, and the strongest should lie on top.
    for (const edge of [...drawn].reverse()) drawEdge(halos, lines, edge, data.tables[network.table], drawn.length > 400);
    drawNodes(panel, drawn);
    return drawn;
  }

  function legendKeys(edges) {
    const { positive, negative, neutral } = data.colours;
    const keys = [{ text: "positive", colour: positive, line: 3 }, { text: "negative", colour: negative, line: 3 }];
    for (const share of [0.25, 1]) {
      const value = Number((share * data.largest).toPrecision(1));
      keys.push({ text: `|partial correlation| ${value}`, colour: neutral, line: edgeWidth(value) });
    }
    if (edges.some((edge) => edge.rests_on_prior)) keys.push({ text: "rests on the prior", colour: neutral, line: 2, dashes: DASHES });
    if (edges.some(differs)) {
      const text = data.groups.length > 2 ? "differs from at least half of the other groups" : "differs between the groups";
      keys.push({ text, colour: data.colours.differs, line: 8 });
    }
    const levels = data.annotations[state.colourBy - 1]?.levels ?? [];
    return [...keys, ...levels.map(([text, colour]) => ({ text, colour, outline: OUTLINE }))];
  }

  function captionText() {
    const table = data.tables[chosen().networks[0].table];
    return [
      `Edges ${ruleOf(table)}.`,
      data.adjusted,
      state.focus !== null && `The edges of ${state.focus} stand out.`,
      data.nodes.length < data.variables && `Only the ${data.nodes.length} most strongly linked of ${data.variables} variables are drawn.`,
      isIncomplete(table) && "Some weaker edges are left out.",
      data.doubt,
    ].filter(Boolean).join(" ");
  }

  function drawNetworks() {
    const holder = byId("graphs");
    const active = [...holder.querySelectorAll(".node")].indexOf(document.activeElement);
    holder.replaceChildren();
    const svg = addPicture(holder, "Network");
    svg.firstChild.addEventListener("click", () => update({ focus: null }));
    const { networks } = chosen();
    const rowHeight = frame.height + 20;
    const edges = networks.flatMap((network, i) => {
      const x = (i % frame.columns) * frame.width;
      const y = Math.floor(i / frame.columns) * rowHeight + 20;
      return drawPanel(add(svg, "g", { class: "panel", transform: `translate(${x} ${y})`, "text-anchor": "middle" }), network);
    });
    const legendEnd = addLegend(svg, legendKeys(edges), state.width, Math.ceil(networks.length / frame.columns) * rowHeight);
    setSize(svg, state.width, addCaption(svg, captionText(), state.width, legendEnd));
    holder.querySelectorAll(".node")[active]?.focus({ preventScroll: true });
  }

  offerSaving(byId("save-network"), "network", () => byId("graphs").firstChild);
  watch(["width", "choice", "labelBy"], buildFrame);
  watch(["width", "choice", "labelBy", "colourBy", "names", "threshold", "focus"], drawNetworks);
}
