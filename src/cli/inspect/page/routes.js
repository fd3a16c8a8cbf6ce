// The routes, with what each signature covers, and the config's warnings.

import { api, badge, byId, el, notice, prose, show } from "./common.js";

export function showRoutes() {
  return show(byId("routes"), async () => {
    const { listeners, warnings } = await api("routes");
    return el(
      "div.stack",
      warnings.length ? warnings.map((warning) => notice("caution", warning)) : notice("good", "`countersign check` has no warnings."),
      listeners.map(({ name, address, routes }) => [el("h2", prose(`${name} on \`${address}\``)), routes.map(route)]),
    );
  });
}

function route({ matches, name, upstream, scheme, covers, facts, notes }) {
  // The first fact repeats the scheme and what it signs.
  const others = covers ? facts.slice(1) : facts;
  return el(
    "section.card",
    el("div.heading", el("h3.target", matches, name && el("span.quiet", ` ${name}`)), el("p.quiet", badge(scheme ? "plain" : "caution", scheme ?? "open"), `→ ${upstream}`)),
    el(
      "div.stack.inside",
      covers && el("ul.covers", Object.entries(covers).map(part)),
      el("ul.lines.quiet", others.map((fact) => el("li", fact))),
      notes.map((note) => notice("caution", note)),
    ),
  );
}

function part([name, extent]) {
  const [sign, words] = { all: ["✓", "signed"], some: ["◐", "signed in part"], none: ["–", "not signed"] }[extent];
  const item = el(`li.${extent}`, `${sign} ${name}`, el("span.unseen", `: ${words}`));
  item.title = words;
  return item;
}
