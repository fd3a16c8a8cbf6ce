#!/usr/bin/env node
// The page of `countersign inspect`, used in Chromium as an operator would: tools/page/run.js BINARY
// The tests run in order, on one gateway. With SHOTS=FOLDER each view is also saved as a picture.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { after, afterEach, before, describe, test } from "node:test";

import axe from "axe-core";

import { SECRETS, Scene, signed } from "./scene.js";

const MARKUP = `<img src=x onerror="window.pwned=1"><script>window.pwned=1</script></pre><b class=pwned>`;
const IN_PATH = "/webhooks/stripe/%3Cb%3E\"'onmouseover=window.pwned=1;&lt;b&gt;";
const EVENT = JSON.stringify({ id: "evt_1", note: `${MARKUP} zero\u200bwidth` }) + "\r\n";

const scene = new Scene();
const complaints = [];
const seen = [];
let page;

const detail = () => page.locator("#detail");
const rows = () => page.locator("#rows a");
const shows = (place, text) => place.getByText(text).first().waitFor();
const hasRows = (count) => page.waitForFunction((count) => document.querySelectorAll("#rows a").length === count, count);
const focused = () => page.evaluate(() => document.activeElement.textContent);

/** Presses Tab until a control with this text has the focus. */
async function tabTo(text) {
  for (let presses = 0; presses < 20; presses++) {
    await page.keyboard.press("Tab");
    if ((await focused()) === text) return;
  }
  assert.fail(`Tab does not reach ${text}`);
}

/** axe judges the view in both themes, contrast included. */
async function isAccessible(name) {
  await page.evaluate(axe.source);
  for (const colorScheme of ["dark", "light"]) {
    await page.emulateMedia({ colorScheme });
    const { violations } = await page.evaluate(() => window.axe.run({ preload: false }));
    assert.deepEqual(violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}: ${nodes[0].failureSummary}`), []);
    if (process.env.SHOTS) await page.screenshot({ path: `${process.env.SHOTS}/${name}-${colorScheme}.png` });
  }
}

describe("the page", () => {
  before(async () => {
    await scene.start(process.argv[2]);
    page = await scene.browser.newPage({ viewport: { width: 1280, height: 800 } });
    page.setDefaultTimeout(30_000);
    page.on("pageerror", (error) => complaints.push(error.message));
    page.on("console", (line) => line.type() === "error" && !line.text().includes("422") && complaints.push(line.text()));
    page.on("request", (call) => call.url().startsWith(scene.address) || complaints.push(call.url()));
    page.on("response", (answer) => answer.text().then((text) => seen.push(text), () => {}));
    await page.goto(scene.address);
  });
  after(() => scene.stop());
  afterEach(async () => {
    assert.deepEqual(complaints.splice(0), []);
    assert.equal(await page.evaluate(() => window.pwned ?? document.querySelector("main img, main script, .pwned")), null);
    for (const secret of [...Object.values(SECRETS), "hunter2"]) assert.ok(!seen.some((text) => text.includes(secret)), secret);
  });

  test("lists requests as they arrive", async () => {
    await shows(page, "Nothing yet");
    await isAccessible("empty");
    assert.equal(await scene.post("/webhooks/shopify", "{}", signed.shopify("{}")), 200);
    assert.equal(await scene.post("/webhooks/github", MARKUP, { ...signed.github(MARKUP), "X-Note": MARKUP }), 200);
    const headers = { ...signed.stripe(EVENT), "X-Note": MARKUP, Cookie: "session=hunter2" };
    assert.equal(await scene.post(`${IN_PATH}?q=%3Cb%3E`, EVENT, headers), 401);
    await hasRows(3);
    await shows(rows(), "dead");
    assert.equal(await rows().first().locator(".what").textContent(), `POST ${IN_PATH}`);
  });

  test("filters by kind, route and words", async () => {
    for (const [kind, text] of [["Refused", "signature_mismatch"], ["Dead", "github"], ["Accepted", "shopify"]]) {
      await page.getByRole("radio", { name: `${kind} 1` }).check();
      await hasRows(1);
      await shows(rows(), text);
    }
    await page.getByRole("radio", { name: "All" }).check();
    await hasRows(3);
    await page.getByLabel("Route").selectOption("github");
    await hasRows(1);
    await page.getByLabel("Filter").fill("mismatch");
    await shows(page, "Nothing matches");
    await page.getByLabel("Route").selectOption("");
    await hasRows(1);
    await page.getByLabel("Filter").fill("");
    await hasRows(3);
  });

  test("explains a refusal, and a sender's markup stays text", async () => {
    await rows().first().click();
    await shows(detail(), "has a trailing space");
    assert.equal(await detail().locator("h2").textContent(), `POST ${IN_PATH}?q=%3Cb%3E`);
    assert.equal(await detail().locator("dt:text-is('x-note') + dd").textContent(), MARKUP);
    assert.equal(await detail().locator("dt:text-is('cookie') + dd").textContent(), "~masked~");
    assert.equal(await detail().locator("pre").textContent(), `${EVENT.trim().replace("\u200b", "\\u{200b}")}\\r\\n\n`);
    assert.deepEqual(await detail().locator(".message mark").allTextContents(), ["\\u{200b}", "\\r", "\\n"]);
    assert.equal(await detail().getByRole("button", { name: "Deliver" }).count(), 0);
    await isAccessible("refused");
    await detail().getByLabel("Indent").check();
    await shows(detail(), '"id": "evt_1"');
  });

  test("says so while the config is broken", async () => {
    scene.write("gateway.toml", `thraeds = 1\n${scene.config}`);
    await shows(page.locator("#troubles"), "did you mean");
    await page.getByRole("button", { name: "Judge again" }).click();
    await shows(detail(), "does not load");
    scene.write("gateway.toml", scene.config);
    await page.locator("#troubles p").waitFor({ state: "detached" });
  });

  test("recovers the event by keyboard alone, once and on confirmation", async () => {
    scene.setStripeSecret(SECRETS.stripe);
    await detail().focus();
    await tabTo("Judge again");
    await page.keyboard.press("Enter");
    await shows(detail(), "The signature matches");
    await tabTo("Deliver…");
    await page.keyboard.press("Enter");
    await shows(page.getByRole("dialog"), "cookie was masked");
    await isAccessible("confirm");
    assert.equal(await focused(), "Cancel");
    await page.keyboard.press("Escape");
    await page.keyboard.press("Enter");
    assert.equal(scene.received.length, 1);
    await tabTo("Deliver");
    await page.keyboard.press("Enter");

    await shows(detail(), "Delivered at");
    await shows(rows(), "delivered");
    assert.equal(await detail().getByRole("button", { name: "Deliver" }).count(), 0);
    const { url, body, headers } = scene.received.at(-1);
    assert.deepEqual([url, body, headers["countersign-verified"], scene.received.length], [`${IN_PATH}?q=%3Cb%3E`, EVENT, "stripe", 2]);
    await isAccessible("delivered");
  });

  test("moves through the list by keys, and retries a dead event", async () => {
    await page.keyboard.press("/");
    await page.keyboard.press("Enter");
    await page.keyboard.press("ArrowDown");
    await shows(detail(), "Last result");
    assert.equal(await detail().locator("pre").textContent(), MARKUP);
    await isAccessible("dead");
    scene.isFailing = false;
    await tabTo("Retry…");
    await page.keyboard.press("Enter");
    await page.getByRole("dialog").getByRole("button", { name: "Retry" }).click();
    await hasRows(2);
    assert.equal(scene.received.at(-1).body, MARKUP);
  });

  test("judges a pasted request, and never sends it on", async () => {
    const judged = page.locator("#judged");
    const [[name, value]] = Object.entries(signed.stripe(MARKUP, 1767225600));
    await page.getByRole("link", { name: "Paste" }).click();
    const box = page.getByRole("textbox", { name: "Paste a request" });
    await box.fill(`curl https://hooks.example.com/webhooks/stripe \\\n  -u me:hunter2 -H '${name}: ${value}' \\\n  --data-raw '${MARKUP}'`);
    await page.keyboard.press("Control+Enter");
    await shows(judged, "stale_timestamp");
    await isAccessible("paste");
    await judged.getByRole("button", { name: "as of its signature" }).click();
    await shows(judged, "The signature matches");
    assert.equal(await judged.getByRole("button").count(), 0);

    const raw = `POST /webhooks/github HTTP/1.1\r\nHost: a\r\nX-Hub-Signature-256: ${Object.values(signed.github(EVENT))}\r\n\r\n${EVENT}`;
    await page.getByLabel("Or a file").setInputFiles({ name: "a.http", mimeType: "text/plain", buffer: Buffer.from(raw) });
    await shows(judged, "POST /webhooks/github");
    await shows(judged, "The signature matches");
    await box.fill(MARKUP);
    await page.getByRole("button", { name: "Judge" }).click();
    await judged.locator(".notice.bad").waitFor();
    assert.equal(scene.received.length, 3);
  });

  test("shows the routes with what they cover, and the warnings", async () => {
    scene.write("gateway.toml", `${scene.config}mode = "monitor"\n`);
    await page.getByRole("link", { name: "Routes" }).click();
    await shows(page.locator("#routes"), "requests that fail verification are forwarded");
    const covered = (name) => page.locator("#routes .card", { hasText: name }).locator(".covers .all").allTextContents();
    assert.deepEqual(await covered("github"), ["✓ body: signed"]);
    assert.ok((await covered("stripe")).includes("✓ time: signed"));
    await isAccessible("routes");
  });

  test("follows the system's theme, and fits a narrow window", async () => {
    const brightness = async (colorScheme) => {
      await page.emulateMedia({ colorScheme });
      return page.evaluate(() => Number(getComputedStyle(document.body).backgroundColor.match(/\d+/)[0]));
    };
    assert.ok((await brightness("dark")) < 64 && (await brightness("light")) > 192);
    await page.setViewportSize({ width: 400, height: 800 });
    await page.getByRole("link", { name: "Requests" }).click();
    await rows().first().click();
    await shows(detail(), "Delivered at");
    assert.ok(await page.evaluate(() => [document.body, document.querySelector("#requests")].every((it) => it.scrollWidth <= 400)));
    await isAccessible("narrow");
  });

  test("its policy stops markup that a script would write", async () => {
    await assert.rejects(page.evaluate((markup) => (document.body.innerHTML = markup), MARKUP), /TrustedHTML/);
    complaints.length = 0;
  });

  test("another site can neither frame it nor post to it, even with the token", async () => {
    const site = createServer((_, answer) => answer.setHeader("Content-Type", "text/html").end(`<iframe src="${scene.address}"></iframe>`));
    await once(site.listen(0, "127.0.0.1"), "listening");
    const other = await scene.browser.newPage();
    try {
      await other.goto(`http://127.0.0.1:${site.address().port}/`);
      assert.equal(await other.frames()[1].locator("nav").count(), 0);
      const session = await other.context().newCDPSession(other);
      await session.send("Network.enable");
      const answered = new Promise((resolve) => session.on("Network.responseReceivedExtraInfo", resolve));
      await other.evaluate((url) => fetch(url, { method: "POST", mode: "no-cors", body: "x" }).catch(() => {}), `${scene.address}api/judge`);
      assert.equal((await answered).statusCode, 403);
    } finally {
      await other.close();
      site.close();
    }
  });
});
