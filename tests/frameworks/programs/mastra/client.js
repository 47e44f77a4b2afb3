// Mastra's clients, on the commands that the official clients take in tests/sdks:
// `MastraClient.getA2A` (`0.3`), `MastraClient.getA2AV1` (`1.0`) and `A2AAgent` (`agent`).

const { reply } = require("./sandbox.js");
const { createInterface } = require("node:readline");
const { MastraClient } = require("@mastra/client-js");
const { A2AAgent } = require("@mastra/core/a2a");
const v1 = require("@mastra/core/a2a/v1");

// The URL is the server's with its API prefix, under which this client has its own fixed paths.
function server(url) {
  const { origin, pathname } = new URL(url);
  return new MastraClient({ baseUrl: origin, apiPrefix: pathname, retries: 0 });
}

const CLIENTS = {
  "0.3"(url) {
    const a2a = server(url).getA2A("echo");
    const params = ({ id, text, context }) => ({
      message: {
        kind: "message",
        role: "user",
        messageId: id,
        contextId: context ?? undefined,
        parts: [{ kind: "text", text }],
      },
    });
    return {
      card: () => a2a.getAgentCard(),
      send: async (message) => fromResponse(await a2a.sendMessage(params(message))),
      get: async (id) => fromResponse(await a2a.getTask({ id })),
      async *stream(message) {
        for await (const event of a2a.sendMessageStream(params(message))) yield toEvent(event);
      },
    };
  },
  "1.0"(url) {
    const a2a = server(url).getA2AV1("echo");
    const params = ({ id, text, context }) =>
      v1.SendMessageRequest.fromJSON({
        message: { role: "ROLE_USER", messageId: id, contextId: context, parts: [{ text }] },
      });
    const fromPayload = (json) => toEvent(Object.values(json)[0]);
    return {
      card: () => a2a.getAgentCard(),
      send: async (message) => fromPayload(v1.SendMessageResponse.toJSON(await a2a.sendMessage(params(message)))),
      get: async (id) => toEvent(v1.Task.toJSON(await a2a.getTask(v1.GetTaskRequest.fromJSON({ id })))),
      async *stream(message) {
        for await (const event of a2a.sendMessageStream(params(message))) {
          yield fromPayload(v1.StreamResponse.toJSON(event));
        }
      },
    };
  },
  agent(url) {
    const agent = new A2AAgent({ url, retries: 0 });
    return {
      card: () => agent.getAgentCard(),
      send: async ({ text }) => ({ kind: "message", text: (await agent.generate(text)).text }),
      async *stream({ text }) {
        const result = await agent.stream(text);
        for await (const _ of result.fullStream);
        yield { kind: "message", text: await result.text };
      },
    };
  },
};

function fromResponse({ result, error }) {
  if (error) throw new Error(`${error.code} ${error.message}`);
  return toEvent(result);
}

function toEvent(value) {
  const texts = (holder) => (holder?.parts ?? []).map((part) => part.text ?? "");
  return {
    kind: value.id ? "task" : value.status ? "status" : value.artifact ? "artifact" : "message",
    task: value.id ?? value.taskId,
    context: value.contextId,
    state: value.status?.state.replace("TASK_STATE_", "").toLowerCase(),
    text: texts(value.status?.message ?? value).join(""),
    artifacts: (value.artifacts ?? [value.artifact]).flatMap(texts),
  };
}

const streams = [];
let client;

const commands = {
  async connect([url]) {
    client = CLIENTS[process.argv[2]](url);
    // Its calls do not depend on the card, so they are tried without one too.
    const card = await client.card().catch(console.error);
    return { name: card?.name ?? "", skills: [], urls: [] };
  },
  send: (message) => client.send(message),
  get: (id) => client.get(id),
  stream: (message) => streams.push(client.stream(message)) - 1,
  next: async (handle) => (await streams[handle].next()).value ?? null,
};

async function main() {
  for await (const line of createInterface({ input: process.stdin })) {
    const [name, argument] = JSON.parse(line);
    try {
      reply({ result: await commands[name](argument) });
    } catch (error) {
      console.error(error);
      reply({ error: `${error.name}: ${error.message}` });
    }
  }
}

main();
