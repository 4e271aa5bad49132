// The controls change the state, and are set from it, so that they always agree with the view.
{
  function bind(id, key, property, options) {
    const control = byId(id);
    if (!control) return;
    options?.forEach((text) => add(control, "option", {}, text));
    control.addEventListener("input", () => update({ [key]: control[property], ...(key === "choice" && tableFor(control[property])) }));
    watch([key], () => control[property] !== state[key] && (control[property] = state[key]));
  }

  // A table of edges changes with the network that it lists.
  function tableFor(choice) {
    const table = choices[choice].networks[0].table;
    return ["edges", "common_edges"].includes(state.table) && table !== state.table ? { table, sort: null } : {};
  }

  const headings = data.annotations.map((annotation) => annotation.heading);
  bind("group", "choice", "selectedIndex", choices.map((choice) => choice.name));
  bind("label-by", "labelBy", "selectedIndex", ["name", ...headings]);
  bind("colour-by", "colourBy", "selectedIndex", ["nothing", ...headings]);
  bind("measure", "measure", "selectedIndex", measures.map(spaced));
  bind("labels", "names", "checked");
  bind("everything", "everything", "checked");
  bind("search", "search", "value");

  const slider = byId("threshold");
  const bySize = data.tables.edges.score === "partial_correlation";
  if (bySize) slider.max = Math.ceil(100 * data.largest) / 100;
  slider.addEventListener("input", () => update({ threshold: Number(slider.value) }));
  byId("reset").addEventListener("click", () => update({ threshold: null, focus: null }));
  byId("graphs").addEventListener("keydown", (event) => event.key === "Escape" && update({ focus: null }));
  watch(["threshold", "choice"], () => {
    const idle = state.threshold === null;
    slider.value = state.threshold ?? (bySize ? 0 : 0.5);
    slider.parentElement.classList.toggle("idle", idle);
    byId("threshold-name").textContent = `${scoreName(data.tables[chosen().networks[0].table])} at least`;
    byId("threshold-value").textContent = idle ? "–" : state.threshold.toFixed(2);
    byId("reset").setAttribute("aria-pressed", idle);
  });

  const pageWidth = () => Math.max(byId("graphs").clientWidth, 240);
  const followWindow = () => pageWidth() !== state.width && update({ width: pageWidth(), page: state.page });
  addEventListener("resize", followWindow);
  update({ ...state, width: pageWidth() });
  // Filling the page may have brought a scroll bar.
  followWindow();
}
