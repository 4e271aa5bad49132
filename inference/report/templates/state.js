// The data, what the reader has chosen, and which rows that choice shows.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
for (const table of Object.values(data.tables)) {
  table.rows = (table.values[0] ?? []).map((_, i) => Object.fromEntries(table.columns.map((name, j) => [name, table.values[j][i]])));
}

// A choice of the group chooser lists the networks that it draws, and its `group` limits the tables to that group.
const MANY_GROUPS = 10;
const ownNetwork = (group) => ({ title: group ?? "", table: "edges", group });
const choices = data.groups.map((group) => ({ name: group, group, networks: [ownNetwork(group)] }));
if (data.groups.length > 1 && data.groups.length < MANY_GROUPS) {
  choices.unshift({ name: "all groups", group: null, networks: data.groups.map(ownNetwork) });
}
if (data.tables.common_edges) {
  const networks = [{ title: "common network", table: "common_edges", group: null }];
  choices.splice(data.groups.length < MANY_GROUPS ? 1 : 0, 0, { name: "common network", group: null, networks });
}

// A null threshold shows the fit's own selection, which need not be a cut at any round value.
const state = {
  threshold: null, focus: null, choice: 0, width: 0, measure: 0,
  names: data.nodes.length <= (choices[0].networks.length > 1 ? 50 : 130), labelBy: 0, colourBy: Number(data.coloured),
  table: choices[0].networks[0].table, search: "", everything: false, sort: null, descending: true, page: 0,
};
const chosen = () => choices[state.choice];
const measures = [...new Set(data.plots.centrality?.map((chart) => chart.measure))];
const views = [];

// A view is drawn again when one of its keys changes.
const watch = (keys, draw) => views.push({ keys, draw });

function update(changes) {
  Object.assign(state, { page: 0 }, changes);
  for (const { keys, draw } of views) if (keys.some((key) => key in changes)) draw();
}

const follows = (table) => state.threshold !== null && table.score !== null;
const reaches = (score) => Math.abs(score) > 0 && Math.abs(score) >= state.threshold;
const isShown = (table, row) => (follows(table) ? reaches(row[table.score]) : row.selected !== 0);
const differs = (edge) => "differs" in edge && (follows(data.tables.differences) ? reaches(edge.differs_score) : edge.differs === 1);
const isIncomplete = (table) => (follows(table) ? reaches(table.lacksUpTo) : table.lacksSelected);

function shownRows(name, group = null) {
  const table = data.tables[name];
  return table.rows.filter((row) => (group === null || row.group === group) && isShown(table, row));
}

function scoreName({ score }) {
  if (score.startsWith("partial")) return `|${spaced(score)}|`;
  return score === "frequency" ? "bootstrap frequency" : score;
}

function ruleOf(table) {
  return follows(table) ? `with ${scoreName(table)} at least ${state.threshold.toFixed(2)}` : "selected by the fit";
}
