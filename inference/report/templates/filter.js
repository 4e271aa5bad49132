// What the reader typed, as a test of a row. A whole name matches only itself, so that "men" does not find "women".
const LABELS = ["group", "group_a", "group_b", "source", "target", "earlier", "later", "predictor", "outcome", "node", "measure", "community"];
const labelsOf = (row, columns = LABELS) => columns.map((name) => row[name] ?? "").filter((label) => label !== "").map(String);
const JOINS = /^[\s,;~<>↔→–—-]+/;
const wholeNames = [...new Set(Object.values(data.tables).flatMap((table) => table.rows.flatMap((row) => labelsOf(row))))]
  .map((name) => name.toLowerCase())
  .sort((a, b) => b.length - a.length);

// A name may itself hold spaces and dashes, so the longest one that fits is taken first.
function termsOf(query) {
  const terms = [];
  let rest = query.trim().toLowerCase();
  let afterArrow = false;
  while (rest) {
    const name = wholeNames.find((own) => rest === own || (rest.startsWith(own) && JOINS.test(rest.slice(own.length))));
    const text = name ?? rest.match(/^(?:(?!->)[^\s,;→–—])*/)[0];
    if (text) terms.push({ text, whole: name !== undefined, afterArrow });
    rest = rest.slice(text.length);
    const join = rest.match(JOINS)?.[0] ?? "";
    // The dash of a name such as "-log p" is no join.
    const kept = [...join].findIndex((_, i) => i > 0 && wholeNames.some((own) => rest.startsWith(own, i)));
    afterArrow = /[>→]/.test(join);
    rest = rest.slice(kept < 0 ? join.length : kept);
  }
  return terms;
}

function filterFor(query) {
  const terms = termsOf(query);
  const matches = (term, label) => (term.whole ? label.toLowerCase() === term.text : label.toLowerCase().includes(term.text));
  const arrow = terms.findIndex((term) => term.afterArrow);
  return (row) => {
    const [from, to] = labelsOf(row, ["earlier", "later", "predictor", "outcome"]);
    if (arrow > 0 && to !== undefined && !(matches(terms[arrow - 1], from) && matches(terms[arrow], to))) return false;
    return terms.every((term) => labelsOf(row).some((label) => matches(term, label)));
  };
}
