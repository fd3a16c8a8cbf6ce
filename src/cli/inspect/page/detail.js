// One request: a capture, a stored event, or a pasted one.

import { api, badge, button, byId, confirmed, el, moment, notice, prose, show, spelt } from "./common.js";
import { badges, refresh } from "./list.js";

const pane = byId("detail");
const POST = { method: "POST" };
const AS_ARRIVED = "With the present config, at the time it arrived";
let indents = false;

export function showNothing() {
  const keys = [el("kbd", "/"), " filters, and ", el("kbd", "↑"), " ", el("kbd", "↓"), " move through the list."];
  return show(pane, async () => el("div.empty.quiet", el("p", "Choose a request to see why it was judged as it was."), el("p", keys)));
}

/** `remark` says how the last action has ended. */
export function showCapture(id, remark) {
  const again = () => button("button", "Judge again", () => showCapture(id));
  return show(pane, async () => {
    const { capture, answer, peer, request, report, attempt, delivery } = await api(`captures/${id}`);
    const deliver = async () => {
      const consequences = [
        el("p", "It goes to ", el("code", delivery.to), " as a verified request. Once the application has taken it, it cannot be delivered again."),
        el("ul", delivery.caveats.map((caveat) => el("li", prose(caveat)))),
      ];
      if (!(await confirmed("Deliver this request to the application?", "Deliver", consequences))) return;
      await act(`captures/${id}/deliver`, (remark) => showCapture(id, remark));
    };
    const isRecoverable = capture.outcome === "refused" && report.verdict === "accepted" && attempt?.state !== "delivered";
    return el(
      "div.stack",
      heading(request, badges(capture)),
      facts([["Arrived", moment(capture.received_at)], ["From", peer], ["Id", el("code", capture.id)], ["Answer", answer.replace(`: ${report.message}`, "")]]),
      remark,
      attempt && outcome(attempt),
      verdict(report, AS_ARRIVED, again(), delivery.to && button("button.primary", "Deliver…", deliver)),
      isRecoverable && delivery.obstacle && notice("caution", `It cannot be delivered: ${delivery.obstacle}.`),
      contents(request, report),
    );
  }, again);
}

export function showEvent(id, remark) {
  const again = () => button("button", "Look again", () => showEvent(id));
  return show(pane, async () => {
    const { event, request, report } = await api(`events/${id}`);
    const retry = async () => {
      const consequence = el("p", "It becomes due now, and a running gateway delivers it.");
      if (!(await confirmed("Try this event again?", "Retry", consequence))) return;
      await act(`events/${id}/retry`, (remark) => showEvent(id, remark));
    };
    return el(
      "div.stack",
      heading(request, badges(event)),
      facts([
        ["Arrived", moment(event.received_at)],
        ["Attempts", `${event.attempts}`],
        ["Last result", event.last_result],
        ["Next attempt", event.next_attempt && moment(event.next_attempt)],
        ["Id", el("code", event.id)],
      ]),
      remark,
      el("div.controls", again(), event.state !== "delivering" && button("button.primary", "Retry…", retry)),
      report?.verdict !== "accepted" && notice("caution", "It was verified when it arrived, and the queue does not verify it again."),
      report && verdict({ ...report, notes: [] }, AS_ARRIVED),
      contents(request, report),
    );
  });
}

export function showPasted(form) {
  const { text, file, now, entry } = form.elements;
  const query = new URLSearchParams({ now: now.value, entry: entry.value });
  return show(byId("judged"), async () => {
    const { request, report } = await api(`judge?${query}`, { ...POST, body: file.files[0] ?? text.value });
    const signed = report.reason === "stale_timestamp" && report.trace.find((line) => line.kind === "time");
    const asSigned = () => {
      now.value = Math.floor(Date.parse(signed.value) / 1000);
      showPasted(form);
    };
    return el(
      "div.stack",
      heading(request),
      verdict(report, ["As of ", moment(report.time)], signed && button("button", "Judge as of its signature", asSigned)),
      contents(request, report),
    );
  });
}

/** The view is made anew afterwards, unless the operator has gone on to another. */
async function act(path, showAgain) {
  const place = location.hash;
  pane.querySelectorAll("button").forEach((control) => (control.disabled = true));
  const remark = await api(path, POST).then(() => null, (error) => notice("bad", error.message));
  refresh();
  if (location.hash === place) await showAgain(remark).then(() => pane.focus());
}

function heading(request, marks) {
  return el("div.heading", el("h2.target", `${request.method} `, spelt(request.target)), marks);
}

function facts(pairs) {
  return el("dl.facts", pairs.map(([name, value]) => value && el("div", el("dt", name), el("dd", value))));
}

function outcome({ state, time, result }) {
  const [tone, words] = {
    delivered: ["good", "Delivered at "],
    failed: ["caution", "The application did not take it at "],
    unknown: ["caution", "It may or may not have been delivered at "],
  }[state];
  const element = el(`p.notice.${tone}`, words, moment(time), result && `: ${result}`);
  element.role = "status";
  return element;
}

function verdict(report, caption, ...actions) {
  const tone = { accepted: "good", refused: "bad", undecided: "caution" }[report.verdict];
  const { cause, fix } = report.diagnosis ?? {};
  return el(
    `section.verdict.${tone}`,
    el(
      "div.heading",
      el("div", el("p.quiet", caption), el("h3", badge(tone, report.reason ? `${report.status} ${report.reason}` : report.verdict), " ", prose(report.message))),
      el("div.controls", actions),
    ),
    cause && el("dl.rows", el("dt", "Cause"), el("dd", prose(cause)), el("dt", "Fix"), el("dd", prose(fix))),
    report.notes.length > 0 && el("ul.quiet", report.notes.map((note) => el("li", prose(note)))),
  );
}

function contents(request, report) {
  const headers = request.headers.map(([name, value]) => [el("dt", name), el("dd", spelt(value))]);
  const masked = request.masked.length > 0 && `Masked: ${request.masked.join(", ")}`;
  return [report?.trace.length > 0 && steps(report), card("Headers", masked, el("dl.rows.code", headers)), body(request.body)];
}

function steps({ trace, route, scheme, key, keys }) {
  const line = ({ kind, name, value }) => {
    if (kind === "variant") return el("div.variant", el("dt", "variant"), el("dd", value));
    const label = { claim: `claim ${name}`, expected: `${name} should be` }[kind] ?? name;
    return el(kind === "message" ? "div.message" : "div", el("dt", label), el("dd", spelt(value)));
  };
  const names = key ?? keys.join(", ");
  return card("Signed message", [`route ${route}`, `scheme ${scheme}`, names && `key ${names}`].filter(Boolean).join(" · "), el("dl.rows.code", trace.map(line)));
}

function body(body) {
  if (!body) return card("Body", "Not captured");
  const size = `${body.bytes.toLocaleString()} ${body.bytes === 1 ? "byte" : "bytes"}`;
  const aside = body.shown < body.bytes ? `The first ${body.shown.toLocaleString()} of ${size}` : size;
  if (body.bytes === 0) return card("Body", "Empty");
  const text = el("pre");
  const indented = indent(body.text);
  const toggle = Object.assign(el("input"), { type: "checkbox", checked: indents });
  const draw = () => text.replaceChildren(spelt((indents && indented) || body.text));
  toggle.addEventListener("change", () => {
    indents = toggle.checked;
    draw();
  });
  draw();
  return card("Body", [indented && el("label", toggle, "Indent"), aside], text);
}

// A string, an empty container, punctuation or whitespace, in JSON whose backslashes are spelt twice.
const TOKEN = /"(?:[^"\\]|\\\\(?:\\\\|[^\\])|\\[^\\])*"|\{\}|\[\]|[{}[\],:]|\\[nrt]| +/g;

/** Works on the spelling, since parsing would round a long number. Gives nothing unless it is JSON. */
function indent(spelling) {
  try {
    JSON.parse(spelling.replace(/\\(.)/g, (_, next) => (next === "\\" ? next : " ")));
  } catch {
    return null;
  }
  let depth = 0;
  const line = (change) => `\n${"  ".repeat(Math.min((depth += change), 40))}`;
  return spelling.replace(TOKEN, (token) => {
    if (token === "{" || token === "[") return token + line(1);
    if (token === "}" || token === "]") return line(-1) + token;
    if (token === ",") return token + line(0);
    if (token === ":") return ": ";
    return /^[\\ ]/.test(token) ? "" : token;
  });
}

function card(title, aside, content) {
  return el("section.card", el("div.heading", el("h3", title), el("p.quiet", aside)), content);
}
