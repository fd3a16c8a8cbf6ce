// Prints the header that the hawk package makes for the request on standard input.
const { readFileSync } = require("node:fs");
const Hawk = require("hawk");

const { url, method, payload, ...options } = JSON.parse(readFileSync(0, "utf8"));
if (payload !== null) {
  options.payload = Buffer.from(payload, "base64");
}
process.stdout.write(Hawk.client.header(url, method, options).header);
