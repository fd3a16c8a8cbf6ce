// The live list and its filter. A row that has not changed keeps its element, and so the focus.

import { api, badge, byId, el, moment, notice, prose } from "./common.js";

const PAUSE = 1000;
const filter = byId("filter");
const list = byId("rows");
let timer;
let asked = 0;

export function start() {
  filter.addEventListener("input", refresh);
  filter.addEventListener("submit", (event) => {
    event.preventDefault();
    list.querySelector("a")?.focus();
  });
  list.addEventListener("keydown", move);
  document.addEventListener("visibilitychange", refresh);
  refresh();
}

export async function refresh() {
  clearTimeout(timer);
  if (document.hidden && asked > 0) return;
  const turn = ++asked;
  const query = new URLSearchParams(new FormData(filter));
  const state = await api(`requests?${query}`).catch((error) => ({ error }));
  if (turn !== asked) return;
  timer = setTimeout(refresh, PAUSE);
  if (state.error) return report([state.error.message]);

  const broken = state.config_errors.length ? [`The config does not load:\n${state.config_errors.join("\n")}`] : [];
  report([...broken, ...state.troubles]);
  byId("config").textContent = state.config;
  for (const [kind, count] of Object.entries(state.counts)) {
    filter.querySelector(`[value=${kind}] + b`).textContent = count.toLocaleString();
  }
  offerRoutes(state.routes);
  place(state.rows);
  const isFiltered = [...query.values()].some(Boolean);
  replaceIfChanged(byId("below"), remark(state, isFiltered), prose);
}

export function markChosen() {
  for (const link of list.querySelectorAll("a")) {
    link.ariaCurrent = link.hash === location.hash ? "true" : null;
  }
  // Tab passes through the list in one step. The arrow keys move within it.
  const stop = list.querySelector("a:focus") ?? list.querySelector("[aria-current]") ?? list.querySelector("a");
  for (const link of list.querySelectorAll("a")) link.tabIndex = link === stop ? 0 : -1;
}

function report(troubles) {
  replaceIfChanged(byId("troubles"), troubles, (all) => all.map((text) => notice("bad", text)));
}

function offerRoutes(routes) {
  const select = filter.elements.route;
  const chosen = select.value;
  const option = (route) => new Option(route || "All routes", route, false, route === chosen);
  replaceIfChanged(select, ["", ...routes], (all) => all.map(option));
}

function replaceIfChanged(element, data, make) {
  const text = JSON.stringify(data);
  if (element.dataset.shown === text) return;
  element.dataset.shown = text;
  element.replaceChildren(...make(data));
}

function remark(state, isFiltered) {
  if (state.more) return "There are more. Narrow the filter to see them.";
  if (filter.elements.kind.value === "accepted" && state.counts.accepted === 0) {
    return 'Accepted requests appear once their route says `capture = "all"`, or with `--capture-all` beside `--scheme`.';
  }
  if (!state.is_capturing) {
    return 'Refused requests are not kept. Add `capture = "captures"` at the top of the config, or `--capture captures` beside `--scheme`.';
  }
  if (state.rows.length > 0) return "";
  return isFiltered ? "Nothing matches the filter." : "Nothing yet. Requests appear here as they arrive.";
}

function place(rows) {
  const known = new Map([...list.children].map((item) => [item.dataset.target, item]));
  const items = rows.map((row) => {
    const target = `#/${row.state ? "events" : "captures"}/${encodeURIComponent(row.id)}`;
    const item = known.get(target) ?? el("li", el("a"));
    known.delete(target);
    item.dataset.target = item.firstChild.href = target;
    replaceIfChanged(item.firstChild, { ...row, age_seconds: 0, next_attempt: 0 }, cells);
    return item;
  });
  known.forEach((item) => item.remove());
  items.forEach((item, index) => {
    if (list.children[index] !== item) list.insertBefore(item, list.children[index] ?? null);
  });
  markChosen();
}

function cells(row) {
  const attempts = `${row.attempts} ${row.attempts === 1 ? "attempt" : "attempts"}`;
  const words = row.state ? [attempts, row.last_result] : [row.status, row.reason];
  return [
    el("span.what", row.request ?? row.route),
    moment(row.received_at),
    el("span.how", badges(row), el("span.why", words.filter(Boolean).join(row.state ? " · " : " "))),
  ];
}

/** For a capture or an event. */
export function badges(row) {
  if (row.state) return badge(row.state === "dead" ? "bad" : "caution", row.state === "waiting" ? "queued" : row.state);
  const hasFailed = row.outcome === "monitored" ? row.reason : row.status >= 300;
  const tone = row.outcome === "refused" ? "bad" : hasFailed ? "caution" : "good";
  const delivery = { delivered: ["good", "delivered"], failed: ["caution", "delivery failed"], unknown: ["caution", "unanswered"] };
  return [badge(tone, row.outcome), row.delivery && badge(...delivery[row.delivery])];
}

function move(event) {
  const item = event.target.closest("li");
  const next = {
    ArrowDown: item?.nextElementSibling,
    j: item?.nextElementSibling,
    ArrowUp: item?.previousElementSibling,
    k: item?.previousElementSibling,
    Home: list.firstElementChild,
    End: list.lastElementChild,
  }[event.key];
  if (!next || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  next.firstChild.focus();
  location.replace(next.firstChild.hash);
}
