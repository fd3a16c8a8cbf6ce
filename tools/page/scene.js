// An application, a gateway, `countersign inspect` and Chromium, all on loopback, in a folder of their own.

import { execFileSync, spawn } from "node:child_process";
import { createHmac } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { buffer } from "node:stream/consumers";

import { chromium } from "playwright-core";

export const SECRETS = { stripe: "whsec_Jq4vT8nW2cXb", github: "gh-7Lm2Qw9RzK4p", shopify: "shp-3Vd8Yh1NsB6e" };

const CONFIG = `
capture = "captures"

[inbound]
listen = 0
upstream = APPLICATION

[[inbound.route]]
path = "/webhooks/stripe/*"
name = "stripe"
scheme = "stripe"
secret = { env = "STRIPE_SECRET" }

[[inbound.route]]
path = "/webhooks/github"
name = "github"
scheme = "github"
secret = { env = "GITHUB_SECRET" }
delivery = "queue"
retry = "1s"
give_up_after = "1s"

[[inbound.route]]
path = "/webhooks/shopify"
name = "shopify"
scheme = "shopify"
secret = { env = "SHOPIFY_SECRET" }
capture = "all"
`;

const hmac = (key, text, encoding = "hex") => createHmac("sha256", key).update(text).digest(encoding);

export const signed = {
  stripe(body, time = Math.floor(Date.now() / 1000)) {
    return { "Stripe-Signature": `t=${time},v1=${hmac(SECRETS.stripe, `${time}.${body}`)}` };
  },
  github: (body) => ({ "X-Hub-Signature-256": `sha256=${hmac(SECRETS.github, body)}` }),
  shopify: (body) => ({ "X-Shopify-Hmac-Sha256": hmac(SECRETS.shopify, body, "base64") }),
};

export class Scene {
  folder = mkdtempSync(join(tmpdir(), "countersign-page-"));
  /** What the application has got. It refuses GitHub's events while `isFailing`. */
  received = [];
  isFailing = true;
  #children = [];

  /** Stripe's secret has a stray space. */
  async start(binary) {
    this.binary = resolve(binary);
    this.application = createServer(async (incoming, answer) => {
      const body = (await buffer(incoming)).toString();
      answer.statusCode = this.isFailing && incoming.url.includes("github") ? 422 : 200;
      if (answer.statusCode === 200) this.received.push({ url: incoming.url, headers: incoming.headers, body });
      answer.end();
    });
    await once(this.application.listen(0, "127.0.0.1"), "listening");
    this.config = CONFIG.replace("APPLICATION", this.application.address().port);
    this.write("gateway.toml", this.config);
    this.setStripeSecret(`${SECRETS.stripe} `);
    this.port = Number(await this.#run("run", /listening.*127\.0\.0\.1:(\d+)/));
    this.address = await this.#run("inspect", /(http:\S+)/);

    const executablePath = process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"]).toString().trim();
    const args = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"];
    this.browser = await chromium.launch({ executablePath, args });
    return this;
  }

  write(name, text) {
    writeFileSync(join(this.folder, name), text);
  }

  setStripeSecret(secret) {
    this.write(".env", `STRIPE_SECRET="${secret}"\nGITHUB_SECRET=${SECRETS.github}\nSHOPIFY_SECRET=${SECRETS.shopify}\n`);
  }

  /** Resolves to the gateway's status. */
  async post(path, body, headers) {
    const options = { host: "127.0.0.1", port: this.port, method: "POST", path, agent: false };
    const sent = request({ ...options, headers: { Host: "hooks.example.com", "Content-Type": "application/json", ...headers } });
    const [answer] = await once(sent.end(body), "response");
    await buffer(answer);
    return answer.statusCode;
  }

  async stop() {
    await this.browser?.close();
    this.#children.forEach((child) => child.kill("SIGKILL"));
    this.application?.close();
    rmSync(this.folder, { recursive: true, force: true });
  }

  /** Resolves to what `pattern` has caught in the command's output. */
  #run(command, pattern) {
    const options = { cwd: this.folder, env: { AWS_EC2_METADATA_DISABLED: "true" }, stdio: ["ignore", "pipe", "inherit"] };
    const child = spawn(this.binary, [command, "--env-file", ".env"], options);
    this.#children.push(child);
    return new Promise((found, failed) => {
      createInterface(child.stdout).on("line", (line) => pattern.test(line) && found(line.match(pattern)[1]));
      child.on("exit", () => failed(new Error(`${command} has ended`))).on("error", failed);
    });
  }
}
