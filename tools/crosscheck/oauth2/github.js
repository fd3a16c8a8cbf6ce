// Logs in as a GitHub App's installation with Octokit, at the address that it is given, and prints the token.
import { createAppAuth } from "@octokit/auth-app";
import { request } from "@octokit/request";

const { baseUrl, appId, privateKey, ...installation } = JSON.parse(process.env.LOGIN);
const auth = createAppAuth({ appId, privateKey, request: request.defaults({ baseUrl }) });
console.log((await auth({ type: "installation", ...installation })).token);
