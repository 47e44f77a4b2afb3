// An OpenID provider on loopback. Usage: provider.js PORT SECRET [CERTIFICATE_FOLDER]
// It prints a JSON line for each token that it issues and each question about one.
// CommonJS, because only `require` finds packages through NODE_PATH.
//
// The query of the `resource` that a client asks for shapes the token, and the rest is its audience:
// `urn:shop?format=opaque&ttl=3`. With `age`, a JWT is dated that many seconds back.

const { generateKeyPairSync, randomUUID } = require("node:crypto");
const { readFileSync } = require("node:fs");
const http = require("node:http");
const https = require("node:https");
const { setTimeout: sleep } = require("node:timers/promises");
const { createLocalJWKSet, jwtVerify } = require("jose");
const { Provider, errors } = require("oidc-provider");

const EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange";
const ACCESS_TOKEN = "urn:ietf:params:oauth:token-type:access_token";
const SCOPES = ["quote", "buy"];
// Long enough for concurrent calls to find the gateway's fetch under way.
const GATEWAY_DELAY_MS = 200;

const [port, secret, certs] = process.argv.slice(2);
const issuer = `${certs ? "https" : "http"}://127.0.0.1:${port}`;
const { privateKey, publicKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
const kid = randomUUID();
const ownKeys = createLocalJWKSet({ keys: [{ ...publicKey.export({ format: "jwk" }), kid }] });

function client(id, settings) {
  return { client_id: id, client_secret: secret, grant_types: ["client_credentials"], ...settings };
}

function resourceServer(resource) {
  const [audience, query] = resource.split("?");
  const shape = new URLSearchParams(query);
  return {
    audience,
    scope: SCOPES.join(" "),
    accessTokenFormat: shape.get("format") ?? "jwt",
    accessTokenTTL: Number(shape.get("ttl") ?? 600),
    jwt: { sign: { alg: "ES256" } },
  };
}

function backdate(ctx, _token, { payload }) {
  const age = Number(new URLSearchParams(ctx.oidc.params.resource.split("?")[1]).get("age"));
  payload.iat -= age;
  payload.exp -= age;
}

const lifetime = (_ctx, token) => token.resourceServer.accessTokenTTL;

const provider = new Provider(issuer, {
  jwks: { keys: [{ ...privateKey.export({ format: "jwk" }), kid }] },
  clientDefaults: { id_token_signed_response_alg: "ES256", response_types: [], redirect_uris: [] },
  clients: [
    ...["alice", "bob", "mallory", "agent"].map((id) => client(id)),
    client("bound", { tls_client_certificate_bound_access_tokens: true }),
    client("gateway", { grant_types: ["client_credentials", EXCHANGE] }),
  ],
  scopes: SCOPES,
  clockTolerance: 0,
  ttl: { AccessToken: lifetime, ClientCredentials: lifetime },
  formats: { customizers: { jwt: backdate } },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    revocation: { enabled: true, allowedPolicy: (_ctx, asker, token) => asker.clientId === token.clientId },
    resourceIndicators: { enabled: true, getResourceServerInfo: (_ctx, resource) => resourceServer(resource) },
    mTLS: {
      enabled: true,
      certificateBoundAccessTokens: true,
      getCertificate: (ctx) => ctx.socket.getPeerX509Certificate(),
    },
  },
});

async function subjectOf(token) {
  const opaque = await provider.ClientCredentials.find(token);
  if (opaque) return opaque.clientId;
  const verified = await jwtVerify(token, ownKeys, { issuer }).catch(() => null);
  return verified?.payload.sub;
}

// RFC 8693. Nobody may act for mallory.
async function exchange(ctx) {
  const { params, client } = ctx.oidc;
  const accountId = params.subject_token_type === ACCESS_TOKEN && (await subjectOf(params.subject_token));
  if (!accountId || accountId === "mallory") throw new errors.InvalidGrant("the subject token is refused");
  const token = new provider.AccessToken({ accountId, client, scope: params.scope });
  token.resourceServer = new provider.ResourceServer(params.resource, resourceServer(params.resource));
  ctx.body = {
    access_token: await token.save(),
    issued_token_type: ACCESS_TOKEN,
    token_type: "Bearer",
    expires_in: token.expiration,
  };
}
provider.registerGrantType(EXCHANGE, exchange, ["subject_token", "subject_token_type", "resource", "scope"]);

provider.use(async (ctx, next) => {
  await next();
  const { route, client, params } = ctx.oidc ?? {};
  if (route === "introspection") {
    console.log(JSON.stringify({ client: client?.clientId, asked: params?.token }));
  } else if (route === "token" && ctx.status === 200) {
    console.log(JSON.stringify({ client: client.clientId, resource: params.resource, issued: ctx.body.access_token }));
    if (client.clientId === "gateway") await sleep(GATEWAY_DELAY_MS);
  }
});
provider.on("server_error", (_ctx, error) => console.error(error));

function tlsServer() {
  const [cert, key] = ["pem", "key"].map((kind) => readFileSync(`${certs}/gateway.${kind}`));
  return https.createServer({ cert, key, requestCert: true, rejectUnauthorized: false }, provider.callback());
}
(certs ? tlsServer() : http.createServer(provider.callback())).listen(port, "127.0.0.1");
