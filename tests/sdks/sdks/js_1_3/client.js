// Runs an @a2a-js/sdk 1.3 client on commands from standard input. The protocol is in README.md.
// CommonJS, because only `require` finds packages through NODE_PATH.

const { createInterface } = require("node:readline");
const { parseArgs } = require("node:util");
const { SendMessageRequest, taskStateToJSON, verifyAgentCardSignature } = require("@a2a-js/sdk");
const { ClientFactory, DefaultAgentCardResolver, JsonRpcTransportFactory, RestTransportFactory } =
  require("@a2a-js/sdk/client");

const BINDINGS = { jsonrpc: JsonRpcTransportFactory, rest: RestTransportFactory };

const { values: settings } = parseArgs({
  options: { binding: { type: "string" }, "api-key": { type: "string" } },
});
// The verifier reports each signature that it rejects, and standard output is for replies.
console.debug = console.error;
const streams = [];
let card;
let client;
let comments = { count: 0 };

const commands = {
  async connect(url) {
    card = await new DefaultAgentCardResolver({ fetchImpl }).resolve(url);
    const transports = [new BINDINGS[settings.binding]({ fetchImpl })];
    client = await new ClientFactory({ transports }).createFromAgentCard(card);
    return {
      name: card.name,
      skills: card.skills.map((skill) => skill.id),
      urls: card.supportedInterfaces.map((offered) => offered.url),
    };
  },
  async verify({ keys }) {
    await verifyAgentCardSignature(async (id) => keys.find((key) => key.kid === id))(card);
    return true;
  },
  async send(message) {
    const answer = await client.sendMessage(toRequest(message));
    return fromEvent("messageId" in answer ? "message" : "task", answer);
  },
  get: async (id) => fromEvent("task", await client.getTask({ id })),
  cancel: async (id) => fromEvent("task", await client.cancelTask({ id })),
  stream: (message) => open((options) => client.sendMessageStream(toRequest(message), options)),
  subscribe: (id) => open((options) => client.resubscribeTask({ id }, options)),
  async next(handle) {
    const stream = streams[handle];
    const { done, value } = await stream.pending;
    if (done) return null;
    readAhead(stream);
    return fromEvent(value.payload.$case, value.payload.value);
  },
  hang_up: (handle) => streams[handle].controller.abort(),
  comments: () => comments.count,
};

function open(start) {
  const controller = new AbortController();
  const stream = { controller, events: start({ signal: controller.signal }) };
  readAhead(stream);
  return streams.push(stream) - 1;
}

// Keeps the SDK reading between commands. A failure is reported by the `next` that awaits it.
function readAhead(stream) {
  stream.pending = stream.events.next();
  stream.pending.catch(() => {});
}

// Adds the API key, and counts an event stream's comment lines, which the SDK hides.
async function fetchImpl(url, init) {
  const headers = new Headers(init?.headers);
  headers.set("X-API-Key", settings["api-key"]);
  const response = await fetch(url, { ...init, headers });
  if (!response.headers.get("content-type")?.startsWith("text/event-stream")) return response;

  const counter = (comments = { count: 0 });
  let previous = "\n";
  const tap = new TransformStream({
    transform(chunk, output) {
      const text = previous + Buffer.from(chunk).toString("latin1");
      counter.count += text.split("\n:").length - 1;
      previous = text.at(-1);
      output.enqueue(chunk);
    },
  });
  return new Response(response.body.pipeThrough(tap), response);
}

function toRequest({ id, text, task, context, metadata }) {
  const ids = { messageId: id, taskId: task, contextId: context };
  return SendMessageRequest.fromJSON({
    message: { ...ids, role: "ROLE_USER", parts: [{ text }], metadata },
  });
}

function fromEvent(kind, value) {
  const ids = { task: value.id ?? value.taskId, context: value.contextId };
  switch (kind) {
    case "message":
      return { kind, text: texts(value).join("\n") };
    case "task":
      return { kind, ...ids, ...fromStatus(value), artifacts: value.artifacts.flatMap(texts) };
    case "statusUpdate":
      return { kind: "status", ...ids, ...fromStatus(value) };
    case "artifactUpdate":
      return { kind: "artifact", ...ids, artifacts: texts(value.artifact) };
    default:
      throw new Error(`unknown event ${kind}`);
  }
}

function fromStatus({ status }) {
  const name = taskStateToJSON(status.state).replace("TASK_STATE_", "");
  return { state: name.toLowerCase().replace("_", "-"), text: texts(status.message).join("\n") };
}

function texts(holder) {
  const contents = (holder?.parts ?? []).map((part) => part.content);
  return contents.filter((content) => content?.$case === "text").map((content) => content.value);
}

async function main() {
  for await (const line of createInterface({ input: process.stdin })) {
    const [name, argument] = JSON.parse(line);
    try {
      console.log(JSON.stringify({ result: (await commands[name](argument)) ?? null }));
    } catch (error) {
      console.error(error);
      console.log(JSON.stringify({ error: `${error.name}: ${error.message}` }));
    }
  }
}

main();
