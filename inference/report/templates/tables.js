{
  const PAGE = 15;
  const LABELS = ["group", "group_a", "group_b", "source", "target", "predictor", "outcome", "node"];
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
    mcse: "The Monte Carlo error of the probability",
  };

  const ON_PRECISION = "Columns headed “precision” are in the data's units, and their sign is the opposite of the partial correlation's.";
  const GUIDES = {
    edges: ON_PRECISION,
    differences: `A difference is group a minus group b. Of two negative edges, the weaker is the larger. ${ON_PRECISION}`,
  };

  function visibleRows(table) {
    const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
    const chosen = (row) => (state.table === "edges" ? isShown(row) : row.selected !== 0);
    const rows = table.rows.filter((row) => {
      const labels = LABELS.filter((name) => name in row).map((name) => String(row[name]));
      return (
        (byId("everything").checked || chosen(row)) &&
        (state.focus === null || labels.includes(state.focus)) &&
        words.every((word) => labels.some((label) => label.toLowerCase().includes(word)))
      );
    });
    return state.sort === null ? rows : rows.sort(compare);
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
    const isNumber = table.values.map((column) => column.some((value) => typeof value === "number"));
    const [head, body] = byId("rows").children;
    head.replaceChildren();
    body.replaceChildren();
    const heading = add(head, "tr");
    table.columns.forEach((name, j) => {
      const cell = add(heading, "th", { class: isNumber[j] ? "number" : "", scope: "col" });
      if (name === state.sort) cell.setAttribute("aria-sort", state.descending ? "descending" : "ascending");
      add(cell, "button", { type: "button", title: MEANINGS[name] ?? "" }, name.replaceAll("_", " "));
      cell.addEventListener("click", () => {
        update({ sort: name, descending: name === state.sort ? !state.descending : isNumber[j] });
        head.querySelectorAll("button")[j].focus();
      });
    });
    const start = state.page * PAGE;
    for (const row of rows.slice(start, start + PAGE)) {
      const line = add(body, "tr");
      table.columns.forEach((name, j) => {
        const text = table.whole.includes(name) ? row[name] : formatted(row[name]);
        add(line, "td", { class: isNumber[j] ? "number" : "" }, text);
      });
    }
    const range = rows.length ? `Rows ${start + 1} to ${Math.min(start + PAGE, rows.length)} of ${rows.length}` : "No rows";
    const focus = state.focus === null ? "" : ` with ${state.focus}`;
    const cut = table.total > table.rows.length ? ` This page holds ${table.rows.length} of the ${table.total} rows in ${state.table}.csv.` : "";
    byId("row-count").textContent = `${range}${focus}.${cut}`;
    byId("table-guide").textContent = GUIDES[state.table] ?? "";
    byId("previous").disabled = start === 0;
    byId("next").disabled = start + PAGE >= rows.length;
    for (const tab of byId("tabs").children) tab.setAttribute("aria-selected", tab.textContent === state.table);
  }

  for (const name of Object.keys(data.tables)) {
    add(byId("tabs"), "button", { type: "button", role: "tab" }, name).addEventListener("click", () => update({ table: name, sort: null }));
  }
  byId("search").addEventListener("input", () => update({}));
  byId("everything").addEventListener("change", () => update({}));
  byId("previous").addEventListener("click", () => update({ page: state.page - 1 }));
  byId("next").addEventListener("click", () => update({ page: state.page + 1 }));
  views.push(drawTable);
}
