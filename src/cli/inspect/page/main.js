// Chooses the view by the address's fragment, so that Back and reloading work.

import { byId } from "./common.js";
import { showCapture, showEvent, showNothing, showPasted } from "./detail.js";
import * as list from "./list.js";
import { showRoutes } from "./routes.js";

function navigate() {
  const [, place, id] = location.hash.match(/^#\/(\w+)(?:\/([\w%-]+))?$/) ?? [];
  const view = ["paste", "routes"].includes(place) ? place : "requests";
  for (const main of document.querySelectorAll("main")) main.hidden = main.id !== view;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#/${view}` ? "page" : null;
  list.markChosen();
  byId("detail").scrollTop = 0;
  if (view === "routes") showRoutes();
  else if (view === "paste") byId("text").focus();
  else if (place === "captures" && id) showCapture(id);
  else if (place === "events" && id) showEvent(id);
  else showNothing();
}

const pasted = byId("pasted");
pasted.addEventListener("submit", (event) => {
  event.preventDefault();
  showPasted(pasted).then(() => byId("judged").focus());
});
pasted.elements.text.addEventListener("input", () => (pasted.elements.file.value = ""));
pasted.elements.file.addEventListener("change", () => pasted.elements.file.value && pasted.requestSubmit());
pasted.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) pasted.requestSubmit();
});

document.addEventListener("keydown", (event) => {
  const isTyping = event.target.matches("textarea, select, input:not([type=radio], [type=checkbox])");
  if (event.key !== "/" || isTyping || byId("requests").hidden) return;
  event.preventDefault();
  byId("filter").elements.text.focus();
});

addEventListener("hashchange", navigate);
list.start();
navigate();
