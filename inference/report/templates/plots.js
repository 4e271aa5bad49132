// Fill each plot's card with the pictures for the chosen group and threshold.
{
  const nodes = data.matrixOrder;
  const distinct = (table, column) => [...new Set(table.rows.map((row) => row[column]))];
  const inOrder = (names) => names.sort(new Intl.Collator("en", { numeric: true }).compare);
  const shownGroups = () => chosen().networks.filter((network) => network.table === "edges").map((network) => network.group);

  // The shown rows of a table as a heatmap. The table's largest value sets the colours, whatever is shown.
  function heatmapOf(name, shown, [from, to, size], options) {
    const table = data.tables[name];
    const { rows = nodes, columns = nodes, directed = false } = options;
    const [rowOf, columnOf] = [rows, columns].map((names) => new Map(names.map((label, i) => [label, i])));
    const inside = shown.filter((row) => rowOf.has(row[from]) && columnOf.has(row[to]));
    const cells = inside.map((row) => [rowOf.get(row[from]), columnOf.get(row[to]), row[size]]);
    return {
      rows,
      columns,
      cells: directed ? cells : cells.flatMap(([i, j, value]) => [[i, j, value], [j, i, value]]),
      limit: largestOf(table.rows.map((row) => Math.abs(row[size]))) || 1,
      quantity: spaced(size),
      note: `Entries ${ruleOf(table)}.${isIncomplete(table) ? " Some weaker ones are left out." : ""}`,
      ...options,
    };
  }

  function partials(name, group, title) {
    return heatmapOf(name, shownRows(name, group), ["source", "target", "partial_correlation"], { title });
  }

  function effects() {
    const rows = inOrder(distinct(data.tables.effects, "predictor"));
    const options = { rows, directed: true, quantity: "direct effect", xTitle: "outcome", yTitle: "predictor" };
    return [heatmapOf("effects", shownRows("effects"), ["predictor", "outcome", "effect"], options)];
  }

  function temporal(group, lag) {
    const title = [`Lag ${lag}`, group].filter(Boolean).join(", ");
    const options = { title, directed: true, quantity: "standardised effect", xTitle: "later", yTitle: "earlier" };
    const shown = shownRows("temporal", group).filter((row) => row.lag === lag);
    return heatmapOf("temporal", shown, ["earlier", "later", "standardised"], options);
  }

  function differences() {
    if (data.groups.length === 2) {
      const options = { title: data.groups.join(" − "), quantity: "difference in partial correlation" };
      return [heatmapOf("differences", shownRows("differences"), ["source", "target", "partial_difference"], options)];
    }
    const counts = data.groups.map(() => new Map());
    for (const edge of data.tables.edges.rows.filter(differs)) {
      const own = counts[data.groups.indexOf(edge.group)];
      for (const end of [edge.source, edge.target]) own.set(end, (own.get(end) ?? 0) + 1);
    }
    const cells = counts.flatMap((own, i) => nodes.flatMap((node, j) => (own.has(node) ? [[i, j, own.get(node)]] : [])));
    const limit = largestOf(cells.map((cell) => cell[2]));
    const note = `Differences ${ruleOf(data.tables.differences)}.`;
    return [{ rows: data.groups, columns: nodes, cells, limit, counts: true, quantity: "pairs that differ", note }];
  }

  function stored(name) {
    return data.plots[name].filter((picture) => !("group" in picture) || shownGroups().includes(picture.group));
  }

  function withShownEdges(chart) {
    const edges = shownRows("edges", chart.group).filter((edge) => typeof edge.bayes_factor === "number");
    const x = edges.map((edge) => edge.partial_correlation);
    const y = edges.map((edge) => clamp(edge.bayes_factor, 1e-3, 1e3));
    const halos = { kind: "points", x, y, colour: "#c9d1d9", size: 9, opacity: 1, label: `in the network (${edges.length})` };
    return { ...chart, marks: [halos, ...chart.marks], note: `The network has the edges ${ruleOf(data.tables.edges)}.` };
  }

  const MAKERS = {
    heatmap: () => chosen().networks.map((network) => partials(network.table, network.group, network.title)),
    between: () => shownGroups().map((group) => partials("between_edges", group, group)),
    temporal: () => shownGroups().flatMap((group) => inOrder(distinct(data.tables.temporal, "lag")).map((lag) => temporal(group, lag))),
    evidence: () => stored("evidence").map(withShownEdges),
    centrality: () => stored("centrality").filter((chart) => chart.measure === measures[state.measure]),
    effects,
    differences,
  };

  function drawPicture(holder, picture, name) {
    const width = Math.max(holder.clientWidth, 240);
    const svg = addPicture(holder, name);
    const title = fitted(picture.title ?? "", width - 10, 14);
    add(svg, "text", { class: "heading", x: width / 2, y: 16, "font-size": 14, "text-anchor": "middle" }, title);
    const top = title ? 26 : 8;
    const isEmpty = (picture.cells ?? picture.marks).length === 0;
    if (isEmpty) add(svg, "text", { class: "none", x: width / 2, y: top + 36, "font-size": 18, "text-anchor": "middle" }, "none");
    const end = isEmpty ? top + 56 : (picture.cells ? drawHeatmap : drawChart)(svg, picture, width, top);
    setSize(svg, width, picture.note ? addCaption(svg, picture.note, width, end) : end + 4);
    if (!isEmpty) offerSaving(add(holder, "div", { class: "saving" }), name, () => svg);
  }

  function drawCard(name) {
    const card = byId(`plot-${name}`);
    const holder = card.querySelector(".pictures");
    const pictures = (MAKERS[name] ?? stored)(name);
    // Holding the height keeps the page from scrolling while the card is empty.
    holder.style.minHeight = `${holder.clientHeight}px`;
    holder.replaceChildren();
    card.classList.toggle("wide", pictures.length > 1);
    if (!pictures.length) add(holder, "p", { class: "note" }, shownGroups().length ? "none" : "Choose a group to see this plot.");
    pictures.map(() => add(holder, "div")).forEach((cell, i) => drawPicture(cell, pictures[i], name));
    holder.style.minHeight = "";
  }

  for (const name of Object.keys(data.plots)) {
    const own = name === "centrality" ? ["measure"] : name in MAKERS ? ["threshold"] : [];
    watch(["width", "choice", ...own], () => drawCard(name));
  }
}
