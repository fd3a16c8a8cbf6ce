// What the views share. Elements are made here and nowhere else, and a string always becomes a text
// node. The page's policy makes the browser refuse any other way of writing markup.

export const byId = (id) => document.getElementById(id);

/** `el("p.quiet", "text", child)`. Children may be nested in arrays, and empty ones are left out. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const child of children.flat(Infinity)) {
    if (child) element.append(child);
  }
  return element;
}

export function button(selector, label, action) {
  const element = el(selector, label);
  element.type = "button";
  element.addEventListener("click", action);
  return element;
}

/** Throws an error whose message is for the operator. */
export async function api(path, options) {
  const response = await fetch(`api/${path}`, options).catch(() => {
    throw new Error("`countersign inspect` does not answer. Once it runs again, open its new address.");
  });
  if (response.ok) return response.json();
  throw new Error(response.status === 422 ? (await response.json()).error : await response.text());
}

/** One of the gateway's messages, begun with a capital and with its `code` set apart. */
export function prose(text) {
  const parts = text.replace(/^[a-z]+(?= )/, (word) => word[0].toUpperCase() + word.slice(1)).split("`");
  return parts.map((part, index) => (index % 2 ? el("code", part) : part));
}

export const notice = (tone, text) => el(`p.notice.${tone}`, prose(text));
export const badge = (tone, text) => el(`span.badge.${tone}`, text);

const SPECIAL = /(\\(?:[\\nrt]|x[0-9a-f]{2}|u\{[0-9a-f]+\})|~masked~|<secret>|<\d+ characters left out>)/;
const MAX_MARKS = 20000;

/** Text whose invisible characters the server has spelt out. Those are marked, and so is what is masked. */
export function spelt(text) {
  const fragment = document.createDocumentFragment();
  const parts = text.split(SPECIAL);
  const rest = parts.splice(2 * MAX_MARKS).join("");
  parts.forEach((part, index) => {
    if (index % 2 === 0) fragment.append(part);
    else if (part === "\\\\") fragment.append("\\");
    else if (part === "\\n") fragment.append(el("mark.break", part), "\n");
    else fragment.append(el(part.startsWith("\\") ? "mark" : "mark.masked", part));
  });
  fragment.append(rest);
  fragment.normalize();
  return fragment;
}

/** In local time, with the date unless it is today's. */
export function moment(iso) {
  const date = new Date(iso);
  const isToday = date.toDateString() === new Date().toDateString();
  const day = isToday ? {} : { month: "short", day: "numeric" };
  const element = el("time", date.toLocaleString([], { ...day, hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" }));
  element.dateTime = element.title = iso;
  return element;
}

/** Resolves to whether the operator has chosen `verb`. */
export function confirmed(question, verb, ...consequences) {
  const dialog = byId("confirm");
  byId("question").textContent = question;
  byId("consequences").replaceChildren(el("div", consequences));
  dialog.querySelector(".primary").textContent = verb;
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.oncancel = () => resolve(false);
    for (const choice of dialog.querySelectorAll("button")) {
      choice.onclick = () => {
        dialog.close();
        resolve(choice.value === "yes");
      };
    }
  });
}

const latest = new WeakMap();

/** Fills `pane` with what `make` resolves to, or with its error, unless a later call has come meanwhile. */
export async function show(pane, make, afterError = () => null) {
  const turn = Symbol();
  latest.set(pane, turn);
  pane.ariaBusy = "true";
  const content = await make().catch((error) => el("div.stack", notice("bad", error.message), afterError()));
  if (latest.get(pane) !== turn) return;
  const hadFocus = pane.contains(document.activeElement);
  pane.replaceChildren(content);
  pane.ariaBusy = "false";
  if (hadFocus) pane.focus();
}
