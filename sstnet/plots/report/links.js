// The map of links: a choice of site, of season and of which links to show.
const rowOf = (link) =>
  document.querySelector(`#link-table [data-from="${link.dataset.from}"][data-to="${link.dataset.to}"]`);
const arrows = all("#link-map .link");

function showLinks() {
  const [site, season, kind] = ["chosen", "season", "kind"].map((id) => byId(id).value);
  const touches = (link) => site === "" || link.dataset.from === site || link.dataset.to === site;
  const isListed = (link) => touches(link) && (kind !== "firm" || "firm" in link.dataset);
  const isDrawn = (link) => isListed(link) && (kind !== "main" || site !== "" || "main" in link.dataset);
  for (const row of all("#link-table tbody tr")) row.classList.toggle("absent", !isListed(row));
  for (const arrow of arrows) {
    const [strength, width] = JSON.parse(arrow.dataset.looks)[season];
    arrow.classList.toggle("absent", !isDrawn(arrow));
    arrow.classList.toggle("negative", strength < 0);
    arrow.classList.toggle("positive", strength >= 0);
    arrow.querySelector(".line").setAttribute("stroke-width", width);
    arrow.querySelector(".casing").setAttribute("stroke-width", width + 1.1);
  }
  for (const tag of all("#link-map .tag")) {
    tag.classList.toggle("absent", season !== "0" || tag.dataset.view !== site || !isListed(tag));
  }
  for (const mark of all("#link-map [data-choice]")) mark.classList.toggle("chosen", mark.dataset.choice === site);
  // A narrow screen scrolls the map sideways.
  const [pane, dot] = [byId("link-map").parentElement, document.querySelector("#link-map circle.chosen")];
  if (dot) pane.scrollLeft += dot.getBoundingClientRect().x - pane.getBoundingClientRect().x - pane.clientWidth / 2;
  const partners = (own, other) =>
    all(`#link-table [data-${own}="${site}"]:not(.absent)`).map((row) => data.names[row.dataset[other]]).join(", ") || "no site";
  byId("link-roles").textContent = site === ""
    ? `The map shows ${arrows.filter(isDrawn).length} of ${counted(Number(byId("links").dataset.count), "link")}.`
    : `${data.names[site]} leads ${partners("from", "to")}. It follows ${partners("to", "from")}.`;
}

for (const id of ["chosen", "season", "kind"]) byId(id).addEventListener("change", showLinks);
for (const mark of all("#link-map [data-choice]")) {
  mark.addEventListener("click", () => {
    byId("chosen").value = byId("chosen").value === mark.dataset.choice ? "" : mark.dataset.choice;
    showLinks();
  });
}
for (const arrow of arrows) {
  withTip(arrow, () => {
    const [source, target, ...cells] = [...rowOf(arrow).cells].map((cell) => cell.textContent);
    const titles = all("#link-table th").slice(2).map((header) => header.textContent);
    const season = byId("season").selectedOptions[0];
    const [strength] = JSON.parse(arrow.dataset.looks)[season.value];
    arrow.classList.add("lit");
    return [
      `${source} → ${target}`,
      ...(season.value === "0" ? [] : [`Strength in ${season.textContent}: ${strength.toFixed(2)}`]),
      ...cells.map((text, index) => `${titles[index]}: ${text}`),
    ];
  });
}
showLinks();
