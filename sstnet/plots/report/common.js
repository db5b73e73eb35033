// Users' text reaches the page through textContent alone, so it can never become markup.
"use strict";

const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

function showTip(lines, x, y) {
  const tip = byId("tip");
  tip.textContent = lines.join("\n");
  tip.hidden = false;
  tip.style.left = tip.style.top = "0";
  tip.style.left = `${Math.max(0, Math.min(x + 14, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${y + 14 + tip.offsetHeight > innerHeight ? y - 8 - tip.offsetHeight : y + 14}px`;
}

function hideTip() {
  byId("tip").hidden = true;
  for (const element of all(".lit")) element.classList.remove("lit");
}

// Shows the lines that `describe` returns while an element is pointed at, has the focus or was tapped.
function withTip(element, describe) {
  const show = (event) => {
    const box = element.getBoundingClientRect();
    hideTip();
    showTip(describe(), event.clientX ?? box.x + box.width / 2, event.clientY ?? box.y + box.height / 2);
  };
  for (const type of ["pointermove", "click", "focusin"]) element.addEventListener(type, show);
  element.addEventListener("focusout", hideTip);
  element.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hideTip());
}

addEventListener("keydown", (event) => event.key === "Escape" && hideTip());
addEventListener("pointerdown", hideTip, true);

function sortRows(header) {
  const descending = header.getAttribute("aria-sort") === "ascending";
  const body = header.closest("table").tBodies[0];
  const value = (row) => row.cells[header.cellIndex].dataset.sort ?? row.cells[header.cellIndex].textContent;
  const compare = (first, second) => {
    if (!header.classList.contains("number")) {
      return (descending ? -1 : 1) * value(first).localeCompare(value(second), "en", { numeric: true });
    }
    const [a, b] = [first, second].map((row) => parseFloat(value(row)));
    return isNaN(a) || isNaN(b) ? isNaN(a) - isNaN(b) : descending ? b - a : a - b;
  };
  body.replaceChildren(...[...body.rows].sort(compare));
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", descending ? "descending" : "ascending");
}

for (const header of all(".sortable thead th")) {
  const button = Object.assign(document.createElement("button"), { type: "button" });
  button.append(...header.childNodes);
  header.append(button);
  header.addEventListener("click", () => sortRows(header));
}
