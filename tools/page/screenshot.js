#!/usr/bin/env node
// Draws the README's picture: tools/page/screenshot.js BINARY docs/inspect.png [light|dark]

import { SECRETS, Scene, signed } from "./scene.js";

const [binary, path, colorScheme = "light"] = process.argv.slice(2);
const event = (id, type, amount) => JSON.stringify({ id, type, data: { object: { amount, currency: "eur" } } }, null, 2);
const scene = new Scene();
try {
  await scene.start(binary);
  const send = (provider, body, headers = signed[provider](body)) => scene.post(`/webhooks/${provider}`, body, headers);
  await send("shopify", '{"id":4101,"total_price":"18.00"}');
  await send("github", '{"ref":"refs/heads/main"}');
  await send("stripe", event("evt_3Nk1", "charge.refunded", 1200));
  await scene.post("/wp-login.php", "", {});
  await send("shopify", '{"id":4102,"total_price":"0.01"}', signed.shopify(SECRETS.shopify));
  await send("shopify", '{"id":4103,"total_price":"54.50"}');
  await send("stripe", "{}", {});
  await send("stripe", event("evt_3Nk2", "invoice.paid", 4900));

  const page = await scene.browser.newPage({ viewport: { width: 1280, height: 780 }, colorScheme });
  await page.goto(scene.address);
  await page.locator("#rows .badge", { hasText: "dead" }).waitFor();
  await page.locator("#rows a").first().click();
  await page.getByText("Cause").waitFor();
  await page.screenshot({ path });
} finally {
  await scene.stop();
}
