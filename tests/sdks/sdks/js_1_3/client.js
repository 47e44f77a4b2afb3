// Runs an @a2a-js/sdk 1.3 client on commands from standard input. The protocol is in README.md.
// CommonJS, because only `require` finds packages through NODE_PATH.

const { readFileSync } = require("node:fs");
const { createInterface } = require("node:readline");
const { setDefaultCACertificates } = require("node:tls");
const { parseArgs } = require("node:util");
const a2a = require("@a2a-js/sdk");
const { ClientFactory, DefaultAgentCardResolver, JsonRpcTransportFactory, RestTransportFactory } =
  require("@a2a-js/sdk/client");
const { GrpcTransportFactory } = require("@a2a-js/sdk/client/grpc");
const grpc = require("@grpc/grpc-js");

const BINDINGS = {
  jsonrpc: () => new JsonRpcTransportFactory({ fetchImpl }),
  rest: () => new RestTransportFactory({ fetchImpl }),
  grpc: grpcTransport,
};

const { values: settings } = parseArgs({ options: { binding: { type: "string" } } });
// The verifier reports each signature that it rejects, and standard output is for replies.
console.debug = console.error;
const streams = [];
let card;
let client;
let serviceParameters;
let comments = { count: 0 };

const commands = {
  async connect([url, options]) {
    serviceParameters = options.api_key ? { "X-API-Key": options.api_key } : {};
    if (options.ca) setDefaultCACertificates([readFileSync(options.ca)]);
    card = await new DefaultAgentCardResolver({ fetchImpl }).resolve(url);
    const transports = [BINDINGS[settings.binding](options)];
    client = await new ClientFactory({ transports }).createFromAgentCard(card);
    return {
      name: card.name,
      skills: card.skills.map((skill) => skill.id),
      urls: card.supportedInterfaces.map((offered) => offered.url),
    };
  },
  async verify({ keys }) {
    await a2a.verifyAgentCardSignature(async (id) => keys.find((key) => key.kid === id))(card);
    return true;
  },
  async send(message) {
    const answer = await client.sendMessage(toRequest(message), { serviceParameters });
    return fromEvent("messageId" in answer ? "message" : "task", answer);
  },
  get: async (id) => fromEvent("task", await call("getTask", a2a.GetTaskRequest, { id })),
  cancel: async (id) => fromEvent("task", await call("cancelTask", a2a.CancelTaskRequest, { id })),
  async history(id) {
    const { history } = await call("getTask", a2a.GetTaskRequest, { id });
    return Object.fromEntries(history.map((kept) => [kept.messageId, kept.parts.map(a2a.Part.toJSON)]));
  },
  async list(contextId) {
    const page = await call("listTasks", a2a.ListTasksRequest, { contextId, includeArtifacts: true });
    return page.tasks.map((task) => fromEvent("task", task));
  },
  push: ([verb, config]) => push[verb](config),
  stream: (message) => open((options) => client.sendMessageStream(toRequest(message), options)),
  subscribe: (id) =>
    open((options) => client.resubscribeTask(a2a.SubscribeToTaskRequest.fromJSON({ id }), options)),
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

const push = {
  create: (config) =>
    call("createTaskPushNotificationConfig", a2a.TaskPushNotificationConfig, config).then(fromHook),
  get: (key) =>
    call("getTaskPushNotificationConfig", a2a.GetTaskPushNotificationConfigRequest, key).then(fromHook),
  list: (key) =>
    call("listTaskPushNotificationConfig", a2a.ListTaskPushNotificationConfigsRequest, key)
      .then((page) => page.configs.map(fromHook)),
  delete: (key) =>
    call("deleteTaskPushNotificationConfig", a2a.DeleteTaskPushNotificationConfigRequest, key),
};

// `fromJSON` fills in the fields that are left out, which the protobuf encoder needs.
function call(method, type, fields) {
  return client[method](type.fromJSON(fields), { serviceParameters });
}

function grpcTransport({ ca, key, cert, gzip, deadline }) {
  if (gzip) throw new Error("this SDK has no setting for compression");
  const pems = [ca, key, cert].map((file) => file && readFileSync(file));
  return new GrpcTransportFactory({
    grpcChannelCredentials: ca ? grpc.credentials.createSsl(...pems) : undefined,
    grpcCallOptions: {
      // A deadline is a point in time, so each call needs its own.
      get deadline() {
        return deadline ? Date.now() + deadline * 1000 : Infinity;
      },
    },
  });
}

function open(start) {
  const controller = new AbortController();
  const stream = { controller, events: start({ signal: controller.signal, serviceParameters }) };
  readAhead(stream);
  return streams.push(stream) - 1;
}

// Keeps the SDK reading between commands. A failure is reported by the `next` that awaits it.
function readAhead(stream) {
  stream.pending = stream.events.next();
  stream.pending.catch(() => {});
}

// Counts an event stream's comment lines, which the SDK hides.
async function fetchImpl(url, init) {
  const response = await fetch(url, init);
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

function toRequest({ id, text, task, context, metadata, attachments }) {
  const ids = { messageId: id, taskId: task, contextId: context };
  return a2a.SendMessageRequest.fromJSON({
    message: { ...ids, role: "ROLE_USER", parts: [{ text }, ...attachments], metadata },
  });
}

function fromEvent(kind, value) {
  const ids = { task: value.id ?? value.taskId, context: value.contextId };
  switch (kind) {
    case "message":
      return { kind, text: texts(value).join("\n") };
    case "task": {
      const history = value.history.flatMap(texts);
      return { kind, ...ids, ...fromStatus(value), artifacts: value.artifacts.flatMap(texts), history };
    }
    case "statusUpdate":
      return { kind: "status", ...ids, ...fromStatus(value) };
    case "artifactUpdate":
      return { kind: "artifact", ...ids, artifacts: texts(value.artifact) };
    default:
      throw new Error(`unknown event ${kind}`);
  }
}

function fromHook({ taskId, id, url, token }) {
  return { taskId, id, url, token };
}

function fromStatus({ status }) {
  const name = a2a.taskStateToJSON(status.state).replace("TASK_STATE_", "");
  return { state: name.toLowerCase().replace("_", "-"), text: texts(status.message).join("\n") };
}

function texts(holder) {
  const contents = (holder?.parts ?? []).map((part) => part.content);
  return contents.filter((content) => content?.$case === "text").map((content) => content.value);
}

function statusOf({ status }) {
  return settings.binding === "grpc" && status in grpc.status ? ` (${grpc.status[status]})` : "";
}

async function main() {
  for await (const line of createInterface({ input: process.stdin })) {
    const [name, argument] = JSON.parse(line);
    try {
      console.log(JSON.stringify({ result: (await commands[name](argument)) ?? null }));
    } catch (error) {
      console.error(error);
      console.log(JSON.stringify({ error: `${error.name}: ${error.message}${statusOf(error)}` }));
    }
  }
}

main();
