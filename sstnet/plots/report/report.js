// The map of edges, and its table.
const data = JSON.parse(document.getElementById("data").textContent);
const MOST_ROWS = 1000;
// A `least` of null shows the run's own selection, which need not be a threshold.
const state = { segment: 1, least: null, sort: "score", descending: true };
const drawn = new Map();

const isShown = (edge) =>
  edge.segment === state.segment &&
  (state.least === null ? edge.selected : edge.score >= state.least);
const valueOf = (edge, column) =>
  column.kind === "site" ? data.names[edge[column.key]] : edge[column.key];

function format(edge, column) {
  const value = valueOf(edge, column);
  if (value === null) return "–";
  if (column.kind === "flag") return value ? "yes" : "no";
  return column.kind === "number" ? value.toFixed(column.digits) : value;
}

function svgElement(name, attributes) {
  const element = document.createElementNS(byId("map").namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  return element;
}

function light(edges) {
  for (const group of document.querySelectorAll(".edge.lit")) group.classList.remove("lit");
  for (const edge of edges) drawn.get(edge).classList.add("lit");
}

function describeEdge(edge) {
  const details = data.columns
    .filter((column) => column.kind !== "site" && edge[column.key] !== null)
    .map((column) => `${column.title}: ${format(edge, column)}`);
  return [`${data.names[edge.source]} – ${data.names[edge.target]}`, ...details];
}

function drawEdges(edges) {
  drawn.clear();
  const groups = document.createDocumentFragment();
  for (const edge of [...edges].sort((a, b) => a.score - b.score)) {
    const d = data.paths[edge.path];
    const size = data.signed ? Math.abs(edge.strength) : 0.26 * edge.score ** 2;
    const crowding = edges.length > 500 ? 0.45 : edges.length > 120 ? 0.7 : 1;
    const width = (data.hairline + data.pointsPerStrength * size) * crowding;
    const group = svgElement("g", { class: edge.selected ? "edge" : "edge unselected" });
    if (data.signed) group.classList.add(edge.strength < 0 ? "negative" : "positive");
    group.append(
      svgElement("path", { d, class: "line", "stroke-width": width }),
      svgElement("path", { d, class: "reach" }),
    );
    if (edge.unsure) {
      group.classList.add("unsure");
      group.firstChild.setAttribute("stroke-dasharray", `0 ${1.3 * width + 1}`);
    }
    withTip(group, () => {
      light([edge]);
      return describeEdge(edge);
    });
    drawn.set(edge, group);
    groups.append(group);
  }
  byId("lines").replaceChildren(groups);
}

function fillTable(edges) {
  const sorted = data.columns.find((column) => column.key === state.sort);
  const compare = (first, second) => {
    const [a, b] = [valueOf(first, sorted), valueOf(second, sorted)];
    if (a === null || b === null) return (a === null) - (b === null);
    const order = sorted.kind === "site" ? a.localeCompare(b, "en", { numeric: true }) : a - b;
    return state.descending ? -order : order;
  };
  const rows = [...edges].sort(compare).slice(0, MOST_ROWS).map((edge) => {
    const row = document.createElement("tr");
    for (const column of data.columns) {
      Object.assign(row.insertCell(), { textContent: format(edge, column), className: column.kind });
    }
    row.addEventListener("pointerenter", () => light([edge]));
    row.addEventListener("pointerleave", () => light([]));
    return row;
  });
  document.querySelector("#edges tbody").replaceChildren(...rows);
  for (const header of document.querySelectorAll("#edges th")) {
    const order = state.descending ? "descending" : "ascending";
    header.setAttribute("aria-sort", header.dataset.key === state.sort ? order : "none");
  }
  byId("rest").hidden = edges.length <= MOST_ROWS;
  byId("rest").textContent = `The first ${MOST_ROWS} rows are shown. edges.csv has them all.`;
}

function render() {
  const edges = data.edges.filter(isShown);
  drawEdges(edges);
  fillTable(edges);
  for (const button of document.querySelectorAll("[data-segment]")) {
    button.setAttribute("aria-pressed", Number(button.dataset.segment) === state.segment);
  }
  byId("reset").setAttribute("aria-pressed", state.least === null);
  if (state.least === null) byId("least").value = data.threshold;
  byId("least-value").value = Number(byId("least").value).toFixed(2);
  const what = state.least === null
    ? counted(edges.length, "selected edge")
    : `${counted(edges.length, "pair")} at ${state.least.toFixed(2)} or more`;
  byId("count").textContent = `${data.periods[state.segment - 1]}: ${what}.`;
}

function update(changes) {
  Object.assign(state, changes);
  render();
}

for (const circle of document.querySelectorAll("[data-site]")) {
  const site = Number(circle.dataset.site);
  withTip(circle, () => {
    const edges = [...drawn.keys()].filter((edge) => edge.source === site || edge.target === site);
    light(edges);
    return [data.names[site], data.positions[site], counted(edges.length, "edge")].filter(Boolean);
  });
}
for (const button of document.querySelectorAll("[data-segment]")) {
  button.addEventListener("click", () => update({ segment: Number(button.dataset.segment) }));
}
for (const header of document.querySelectorAll("#edges th")) {
  const sort = header.dataset.key;
  header.addEventListener("click", () =>
    update({ sort, descending: sort === state.sort && !state.descending }));
}
byId("least").addEventListener("input", (event) => update({ least: Number(event.target.value) }));
byId("reset").addEventListener("click", () => update({ least: null }));
render();
