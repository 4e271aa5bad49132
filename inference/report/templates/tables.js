// The tabs, and the rows of the chosen table.
{
  const PAGE = 15;
  const TITLES = { temporal: "lagged effects", between_edges: "between people" };
  const MEANINGS = {
    partial_correlation: "The correlation with all other variables held fixed",
    partial_a: "The partial correlation in group a",
    partial_b: "The partial correlation in group b",
    partial_difference: "The partial correlation in group a, minus that in group b",
    partial_lower: "The lower end of the 95% interval, on the scale of partial correlations",
    partial_upper: "The upper end of the 95% interval, on the scale of partial correlations",
    larger_in: "The group whose partial correlation is larger, counting its sign",
    precision: "The entry of the inverse covariance, in the data's units. Its sign is opposite to the edge's",
    precision_difference: "The precision in group a, minus that in group b",
    precision_lower: "The lower end of the 95% interval, on the scale of the precision",
    precision_upper: "The upper end of the 95% interval, on the scale of the precision",
    rests_on_prior: "1 if the edge is selected although its Bayes factor is under 3",
    frequency: "The share of bootstrap replicates that select it",
    bayes_factor: "How much likelier the data are with this edge than without it",
    lower: "The lower end of the 95% interval",
    upper: "The upper end of the 95% interval",
    differs: "1 if it differs from the other group, or from at least half of the others",
    prevalence: "The share of groups that have this edge",
    partial_spread: "How much the partial correlation varies between the groups",
    standardised: "The effect in units of both variables' residual spreads",
    edges_shown: "How many of the edges that the slider shows meet this node",
    mcse: "The Monte Carlo error of the probability",
  };

  const ON_PRECISION = "Columns headed “precision” are in the data's units, and their sign is the opposite of the partial correlation's.";
  const GUIDES = {
    edges: ON_PRECISION,
    differences: `A difference is group a minus group b. Of two negative edges, the weaker is the larger. ${ON_PRECISION}`,
    between_edges: ON_PRECISION,
    temporal: "Each row is the effect of the earlier variable on the later one. Filter for one direction with an arrow, as in a -> b.",
    comparison: "A difference is group a minus group b. A row without a node compares the whole networks.",
    any_difference: "The probability that the two groups differ in at least one edge. Only a value near 1 shows a difference.",
    sensitivity: "The edges that each prior share would select, how many of this fit's edges it keeps, and how many it adds.",
  };

  function countEdges() {
    const counts = new Map();
    const keyOf = (group, node) => JSON.stringify([group, node]);
    for (const edge of shownRows("edges")) {
      for (const key of [keyOf(edge.group, edge.source), keyOf(edge.group, edge.target)]) counts.set(key, (counts.get(key) ?? 0) + 1);
    }
    for (const row of data.tables.nodes.rows) row.edges_shown = counts.get(keyOf(row.group, row.node)) ?? 0;
  }

  function visibleRows(table) {
    const passes = filterFor(state.search);
    // A table without such columns is not limited by the choice.
    const has = (row, columns, wanted) => wanted === null || !columns.some((name) => name in row) || columns.some((name) => row[name] === wanted);
    const rows = table.rows.filter(
      (row) =>
        (state.everything || isShown(table, row)) &&
        has(row, ["group", "group_a", "group_b"], chosen().group) &&
        has(row, ["source", "target", "earlier", "later", "outcome", "node"], state.focus) &&
        passes(row),
    );
    return state.sort === null ? rows : rows.sort(compare);
  }

  function rowCount(table, start, count) {
    const range = count ? `Rows ${start + 1} to ${Math.min(start + PAGE, count)} of ${count}` : "No rows";
    const isCut = !state.everything && (follows(table) || table.columns.includes("selected"));
    const focus = state.focus === null ? "" : `, for ${state.focus}`;
    const held = table.total > table.rows.length ? ` This page holds ${table.rows.length} of the ${table.total} rows in ${state.table}.csv.` : "";
    return `${range}${isCut ? ` ${ruleOf(table)}` : ""}${focus}.${held}`;
  }

  const collator = new Intl.Collator("en", { numeric: true });
  function compare(first, second) {
    const [a, b] = [first[state.sort], second[state.sort]];
    if (a === null || b === null) return (a === null) - (b === null);
    return (typeof a === "number" ? a - b : collator.compare(a, b)) * (state.descending ? -1 : 1);
  }

  function drawTable() {
    const table = data.tables[state.table];
    const rows = visibleRows(table);
    const columns = table.columns.filter((name) => name !== "differs_score");
    const isNumber = columns.map((name) => table.rows.some((row) => typeof row[name] === "number"));
    const [head, body] = byId("rows").children;
    head.replaceChildren();
    body.replaceChildren();
    const heading = add(head, "tr");
    columns.forEach((name, j) => {
      const cell = add(heading, "th", { class: isNumber[j] ? "number" : "", scope: "col" });
      if (name === state.sort) cell.setAttribute("aria-sort", state.descending ? "descending" : "ascending");
      add(cell, "button", { type: "button", title: MEANINGS[name] ?? "" }, spaced(name));
      cell.addEventListener("click", () => {
        update({ sort: name, descending: name === state.sort ? !state.descending : isNumber[j] });
        head.querySelectorAll("button")[j].focus();
      });
    });
    const start = state.page * PAGE;
    for (const row of rows.slice(start, start + PAGE)) {
      const line = add(body, "tr");
      columns.forEach((name, j) => {
        const value = name === "differs" ? Number(differs(row)) : row[name];
        const text = table.whole.includes(name) ? value : formatted(value);
        add(line, "td", { class: isNumber[j] ? "number" : "" }, text);
      });
    }
    byId("row-count").textContent = rowCount(table, start, rows.length);
    byId("table-guide").textContent = GUIDES[state.table] ?? "";
    byId("previous").disabled = start === 0;
    byId("next").disabled = start + PAGE >= rows.length;
    for (const tab of byId("tabs").children) tab.setAttribute("aria-selected", tab.dataset.table === state.table);
  }

  data.tables.nodes.columns.splice(data.tables.nodes.columns.indexOf("node") + 1, 0, "edges_shown");
  data.tables.nodes.whole.push("edges_shown");
  for (const name of Object.keys(data.tables)) {
    const tab = add(byId("tabs"), "button", { type: "button", role: "tab", "data-table": name }, TITLES[name] ?? spaced(name));
    tab.addEventListener("click", () => update({ table: name, sort: null }));
  }
  byId("previous").addEventListener("click", () => update({ page: state.page - 1 }));
  byId("next").addEventListener("click", () => update({ page: state.page + 1 }));
  watch(["threshold"], countEdges);
  watch(["threshold", "focus", "choice", "table", "search", "everything", "sort", "page"], drawTable);
}
