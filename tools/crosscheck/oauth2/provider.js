// An oidc-provider on loopback, with and without TLS. It prints its addresses, and then a line for each token.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import Provider from "oidc-provider";

const { clients, tls, key } = JSON.parse(readFileSync("settings.json"));
const plain = http.createServer();
const secure = https.createServer({ ...tls, requestCert: true, rejectUnauthorized: true });
await Promise.all([plain, secure].map((server) => once(server.listen(0, "127.0.0.1"), "listening")));
const issuer = `http://127.0.0.1:${plain.address().port}`;

const provider = new Provider(issuer, {
  clients: clients.map((client) => ({ grant_types: ["client_credentials"], response_types: [], ...client })),
  jwks: { keys: [key] },
  scopes: ["read", "write"],
  clockTolerance: 0,
  clientAuthMethods: ["client_secret_basic", "client_secret_post", "private_key_jwt", "tls_client_auth"],
  extraClientMetadata: { properties: ["life"] },
  ttl: { ClientCredentials: (ctx, token, client) => client.life ?? 3600 },
  extraTokenClaims: ({ oidc }) => ({ asked: { audience: oidc.body.audience, tenant: oidc.body.tenant } }),
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: (ctx, client) => client.clientId === "api" },
    revocation: { enabled: true },
    resourceIndicators: {
      enabled: true,
      getResourceServerInfo: (ctx, audience) => ({ audience, scope: "read write", accessTokenFormat: "opaque" }),
    },
    mTLS: {
      enabled: true,
      tlsClientAuth: true,
      certificateBoundAccessTokens: true,
      getCertificate: (ctx) => ctx.socket.getPeerX509Certificate?.(),
      certificateAuthorized: (ctx) => ctx.socket.authorized,
      certificateSubjectMatches: (ctx, property, expected) => ctx.socket.getPeerX509Certificate().subject === expected,
    },
  },
});

provider.on("grant.success", (ctx) => {
  const { client, body } = ctx.oidc;
  const grant = { client: client.clientId, token: ctx.body.access_token, form: body, header: ctx.get("authorization") };
  console.log(`granted ${JSON.stringify(grant)}`);
});
provider.on("grant.error", (ctx, error) => {
  const refusal = { client: ctx.oidc.client?.clientId, error: error.error, detail: error.error_detail };
  console.log(`refused ${JSON.stringify(refusal)}`);
});
for (const server of [plain, secure]) server.on("request", provider.callback());
console.log(`ready ${issuer} https://127.0.0.1:${secure.address().port}`);
