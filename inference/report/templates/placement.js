// Keep edges and labels off the nodes, as plots/drawing/placement.py does. A place is [x, y].

// In radii of a node: how far an edge stays from its centre, and the bends to try, the slightest first.
const CLEARANCE = 1.65;
const BENDS = Array.from({ length: 21 }, (_, i) => i / 2 - 5).sort((a, b) => Math.abs(a) - Math.abs(b));
// It is this much worse for a label to cover a node than to cover another label.
const NODE_WEIGHT = 5;

function cheapest(options, costOf) {
  const costs = options.map(costOf);
  return options[costs.indexOf(Math.min(...costs))];
}

// The points of an edge: straight if it can be, or else an arc, which goes round any node left in its way.
function route(places, start, end, radius) {
  const length = Math.hypot(end[0] - start[0], end[1] - start[1]);
  const cos = (end[0] - start[0]) / length;
  const sin = (end[1] - start[1]) / length;
  const clearance = CLEARANCE * radius;
  const near = [];
  for (const place of places) {
    const along = (place[0] - start[0]) * cos + (place[1] - start[1]) * sin;
    const across = (place[1] - start[1]) * cos - (place[0] - start[0]) * sin;
    const isBetween = place !== end && along > 0 && along < length;
    if (isBetween && Math.abs(across) < 5 * radius + clearance) near.push({ along, across });
  }
  if (near.every((node) => Math.abs(node.across) >= clearance)) return [start, end];

  const arc = (along) => (4 * radius * along * (length - along)) / length ** 2;
  const gap = (bend, node) => bend * arc(node.along) - node.across;
  // A little more than the clearance is asked for, since an arc passes a node aslant.
  const intrusion = (bend) => near.reduce((sum, node) => sum + Math.max(1.15 * clearance - Math.abs(gap(bend, node)), 0), 0);
  const bend = cheapest(BENDS, intrusion);
  const steps = Math.ceil((3 * length) / clearance);
  const points = [];
  for (let step = 0; step <= steps; step++) {
    const along = (length * step) / steps;
    const onArc = bend * arc(along);
    const node = near.find((other) => (along - other.along) ** 2 + (onArc - other.across) ** 2 < clearance ** 2);
    const across = node ? node.across + (gap(bend, node) < 0 ? -1 : 1) * Math.sqrt(clearance ** 2 - (along - node.along) ** 2) : onArc;
    points.push([start[0] + along * cos - across * sin, start[1] + along * sin + across * cos]);
  }
  return points;
}

// For labels of these widths, the box above, below or beside each node that covers least and stays in the picture.
function labelBoxes(places, widths, height, radius, frameWidth) {
  const taken = places.map(([x, y]) => ({ x, y, width: 2 * radius, height: 2 * radius, weight: NODE_WEIGHT }));
  const shared = (a, b, axis, side) => Math.max((a[side] + b[side]) / 2 - Math.abs(a[axis] - b[axis]), 0);
  const overlap = (a, b) => shared(a, b, "x", "width") * shared(a, b, "y", "height");
  const covered = (box) => taken.reduce((sum, other) => sum + (other.weight ?? 1) * overlap(box, other), 0);
  return places.map(([x, y], i) => {
    const width = widths[i];
    const options = [[0, -1], [0, 1], [1, 0], [-1, 0]].map(([right, down]) => ({
      x: clamp(x + right * (radius + 3 + width / 2), width / 2, frameWidth - width / 2),
      y: y + down * (radius + 2 + height / 2),
      width,
      height,
    }));
    taken.push(cheapest(options, covered));
    return taken.at(-1);
  });
}
