// Choosing a site shows what it leads and follows. Names reach the page through textContent alone.
const overview = byId("link-roles").textContent;

function choose(site) {
  byId("chosen").value = site;
  byId("links").classList.toggle("choosing", site !== "");
  for (const link of document.querySelectorAll("#links [data-from]")) {
    link.classList.toggle("chosen", link.dataset.from === site || link.dataset.to === site);
  }
  for (const circle of document.querySelectorAll("[data-choice]")) {
    circle.classList.toggle("chosen", circle.dataset.choice === site);
  }
  const partners = (own, other) =>
    [...document.querySelectorAll(`#link-table [data-${own}="${site}"]`)]
      .map((row) => data.names[row.dataset[other]])
      .join(", ") || "no site";
  byId("link-roles").textContent = site === ""
    ? overview
    : `${data.names[site]} leads ${partners("from", "to")}. It follows ${partners("to", "from")}.`;
}

byId("chosen").addEventListener("change", (event) => choose(event.target.value));
for (const circle of document.querySelectorAll("[data-choice]")) {
  const site = circle.dataset.choice;
  circle.addEventListener("click", () => choose(byId("chosen").value === site ? "" : site));
}
