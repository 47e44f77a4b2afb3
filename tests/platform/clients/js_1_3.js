// Sends a message with @a2a-js/sdk 1.3, signed in as the card says. Arguments: URL CLIENT_ID SECRET.
// This SDK reads the card's schemes, but leaves it to a handler to act on them.

const { AgentCard, SendMessageRequest } = require("@a2a-js/sdk");
const { ClientFactory, DefaultAgentCardResolver, JsonRpcTransportFactory, createAuthenticatingFetchWithRetry } =
  require("@a2a-js/sdk/client");

const [url, client_id, client_secret] = process.argv.slice(2);

async function signIn(card) {
  const schemes = card.securityRequirements.flatMap((requirement) => Object.keys(requirement.schemes));
  const { value } = schemes
    .map((name) => card.securitySchemes[name].scheme)
    .find((scheme) => scheme.$case === "openIdConnectSecurityScheme");
  const provider = await (await fetch(value.openIdConnectUrl)).json();
  const body = new URLSearchParams({ grant_type: "client_credentials", client_id, client_secret, resource: url });
  const answer = await (await fetch(provider.token_endpoint, { method: "POST", body })).json();
  return { Authorization: `Bearer ${answer.access_token}` };
}

async function main() {
  // The resolver leaves a card unparsed if its schemes have the 0.3 fields too, as the gateway's do.
  const card = AgentCard.fromJSON(await new DefaultAgentCardResolver().resolve(url));
  const fetchImpl = createAuthenticatingFetchWithRetry(fetch, {
    headers: async () => ({}),
    shouldRetryWithHeaders: async (_request, response) => (response.status === 401 ? signIn(card) : undefined),
  });
  const transports = [new JsonRpcTransportFactory({ fetchImpl })];
  const client = await new ClientFactory({ transports }).createFromAgentCard(card);
  const message = { messageId: "hello", role: "ROLE_USER", parts: [{ text: "hello" }] };
  console.log(await client.sendMessage(SendMessageRequest.fromJSON({ message })));
}

main();
