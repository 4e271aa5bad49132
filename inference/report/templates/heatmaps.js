// Draw a matrix from the names of its `rows` and `columns`, and from its `cells`, each of which is [row, column, value].

// The colour of a value between −1 and 1.
function signedColour(share) {
  const stops = data.colours.signed;
  const place = ((clamp(share, -1, 1) + 1) / 2) * (stops.length - 1);
  const below = Math.min(Math.floor(place), stops.length - 2);
  const channel = (stop, i) => parseInt(stops[stop].slice(i, i + 2), 16);
  const mixed = (i) => Math.round(channel(below, i) + (place - below) * (channel(below + 1, i) - channel(below, i)));
  return `rgb(${[1, 3, 5].map(mixed)})`;
}

function addColourBar(svg, { limit, quantity, counts }, width, top) {
  const STEPS = 41;
  const left = width / 2 - 2 * STEPS;
  for (let step = 0; step < STEPS; step++) {
    const share = step / (STEPS - 1);
    add(svg, "rect", { x: left + 4 * step, y: top, width: 4.5, height: 9, fill: signedColour(counts ? share : 2 * share - 1) });
  }
  const end = counts ? limit : Number(limit.toPrecision(2));
  add(svg, "text", { x: left - 5, y: top + 9, "text-anchor": "end" }, counts ? 0 : `−${end}`);
  add(svg, "text", { x: left + 4 * STEPS + 5, y: top + 9 }, end);
  add(svg, "text", { x: width / 2, y: top + 24, "text-anchor": "middle" }, quantity);
  return top + 28;
}

// Returns where the heatmap ends.
function drawHeatmap(svg, heatmap, width, top) {
  const { rows, columns } = heatmap;
  const [rowNames, columnNames] = [rows, columns].map((names) => names.map((name) => fitted(name, 0.28 * width, 11)));
  const roomFor = (names) => largestOf(names.map((name) => textWidth(name, 11))) + 8;
  const indent = roomFor(rowNames) + (heatmap.yTitle ? 20 : 0);
  const cellWidth = Math.min((width - indent - 8) / columns.length, 56);
  const cellHeight = rows === columns ? cellWidth : clamp(cellWidth, Math.min(14, 700 / rows.length), 700 / rows.length);
  const left = (width + indent - cellWidth * columns.length) / 2;
  const box = { left, right: left + cellWidth * columns.length, top, bottom: top + cellHeight * rows.length };
  const cells = add(svg, "g", { class: "cells" });
  // In a large matrix a cell spills over its neighbours, so the strongest go on top.
  for (const [i, j, value] of [...heatmap.cells].sort((a, b) => Math.abs(a[2]) - Math.abs(b[2]))) {
    const place = { x: (left + j * cellWidth).toFixed(1), y: (top + i * cellHeight).toFixed(1) };
    const size = { width: Math.max(cellWidth, 1.5).toFixed(1), height: Math.max(cellHeight, 1.5).toFixed(1) };
    const cell = add(cells, "rect", { ...place, ...size, fill: signedColour(value / heatmap.limit) });
    add(cell, "title", {}, `${rows[i]} ${heatmap.directed ? "→" : "–"} ${columns[j]}: ${heatmap.counts ? value : formatted(value)}`);
  }
  add(svg, "path", { d: `M${left} ${top}H${box.right}V${box.bottom}H${left}z`, fill: "none", stroke: "#c9d1d9" });
  const axes = add(svg, "g", { class: "axes", "font-size": 11, "text-anchor": "end" });
  for (let i = 0; i < rows.length; i += Math.ceil(11 / cellHeight)) {
    add(axes, "text", { x: left - 5, y: top + (i + 0.5) * cellHeight + 4 }, rowNames[i]);
  }
  const isUpright = roomFor(columnNames) <= cellWidth;
  for (let j = 0; j < columns.length; j += Math.ceil(11 / cellWidth)) {
    const x = left + (j + 0.5) * cellWidth;
    const turned = { transform: `translate(${x + 4} ${box.bottom + 5}) rotate(-90)` };
    add(axes, "text", isUpright ? { x, y: box.bottom + 14, "text-anchor": "middle" } : turned, columnNames[j]);
  }
  const bottom = box.bottom + (isUpright ? 18 : roomFor(columnNames)) + (heatmap.xTitle ? 14 : 0);
  addAxisTitles(svg, heatmap.xTitle, heatmap.yTitle, box, bottom, left - indent + 12);
  return addColourBar(svg, heatmap, width, bottom + 10);
}
