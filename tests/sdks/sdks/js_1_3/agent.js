// An agent on @a2a-js/sdk 1.3, without its 0.3 compatibility mode. Its commands are in README.md.
// CommonJS, because only `require` finds packages through NODE_PATH.

const { generateKeyPairSync, randomUUID } = require("node:crypto");
const { writeFileSync } = require("node:fs");
const { setTimeout: sleep } = require("node:timers/promises");
const { parseArgs, promisify } = require("node:util");
const { AGENT_CARD_PATH, Message, Task, TaskArtifactUpdateEvent, TaskStatusUpdateEvent } =
  require("@a2a-js/sdk");
const { generateAgentCardSignature } = require("@a2a-js/sdk");
const { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } = require("@a2a-js/sdk/server");
const { UserBuilder, agentCardHandler, jsonRpcHandler, restHandler } =
  require("@a2a-js/sdk/server/express");
const { A2AService, grpcService } = require("@a2a-js/sdk/server/grpc");
const grpc = require("@grpc/grpc-js");
const express = require("express");

const TICK_MS = 100;
const BINDINGS = { jsonrpc: "JSONRPC", rest: "HTTP+JSON", grpc: "GRPC" };

class Executor {
  #runs = new Map();
  #contexts = new Map();
  #released = new Set();
  #canceled = new Set();

  async execute({ userMessage, taskId, contextId, task }, bus) {
    const text = userMessage.parts[0].content.value;
    const reply = this.#receive(userMessage.messageId, text);
    if (reply) {
      bus.publish(AgentEvent.message(Message.fromJSON(agentMessage(reply))));
    } else {
      const submitted = { id: taskId, contextId, status: { state: "TASK_STATE_SUBMITTED" } };
      bus.publish(AgentEvent.task(task ?? Task.fromJSON(submitted)));
      this.#contexts.set(taskId, contextId);
      await this.#work({ taskId, contextId }, userMessage.messageId, text, bus);
    }
  }

  async cancelTask(taskId, bus) {
    this.#canceled.add(taskId);
    bus.publish(status({ taskId, contextId: this.#contexts.get(taskId) }, "CANCELED"));
  }

  // Counts the message, and returns the reply to a command that needs no task.
  #receive(messageId, text) {
    this.#runs.set(messageId, (this.#runs.get(messageId) ?? 0) + 1);
    const [command, argument] = text.split(" ");
    if (command === "runs") return String(this.#runs.get(argument) ?? 0);
    if (command !== "release") return undefined;
    this.#released.add(argument);
    return "released";
  }

  async #work(ids, messageId, text, bus) {
    bus.publish(status(ids, "WORKING"));
    if (text === "ask") {
      bus.publish(status(ids, "INPUT_REQUIRED", agentMessage("Which size?")));
      return;
    }
    const released = () => this.#released.has(ids.taskId) || this.#released.has(messageId);
    while (["wait", "tick"].includes(text) && !released()) {
      await sleep(TICK_MS);
      if (this.#canceled.has(ids.taskId)) return;
      if (text === "tick") bus.publish(status(ids, "WORKING"));
    }
    const artifact = { artifactId: randomUUID(), parts: [{ text }] };
    bus.publish(AgentEvent.artifactUpdate(TaskArtifactUpdateEvent.fromJSON({ ...ids, artifact })));
    bus.publish(status(ids, "COMPLETED"));
  }
}

function agentMessage(text) {
  return { messageId: randomUUID(), role: "ROLE_AGENT", parts: [{ text }] };
}

function status(ids, state, message) {
  const update = { ...ids, status: { state: `TASK_STATE_${state}`, message } };
  return AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON(update));
}

// Signs with a new key, and writes its public half for the gateway.
function sign(card) {
  const { privateKey, publicKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  writeFileSync(settings["public-key"], JSON.stringify(publicKey.export({ format: "jwk" })));
  return generateAgentCardSignature(privateKey, { kid: "agent", alg: "ES256", typ: "JOSE" })(card);
}

// Each of these returns the address for the card, and a function that puts a request handler there.
async function listenGrpc() {
  const server = new grpc.Server();
  const bind = promisify(server.bindAsync.bind(server));
  const port = await bind("127.0.0.1:0", grpc.ServerCredentials.createInsecure());
  return [`127.0.0.1:${port}`, (options) => server.addService(A2AService, grpcService(options))];
}

function listenHttp(url) {
  const handler = settings.binding === "rest" ? restHandler : jsonRpcHandler;
  return [url, (options) => app.use(handler(options))];
}

const { values: settings } = parseArgs({
  options: Object.fromEntries(
    ["name", "binding", "skill", "public-key"].map((name) => [name, { type: "string" }]),
  ),
});
const protocolBinding = BINDINGS[settings.binding];
const app = express();
const server = app.listen(0, "127.0.0.1", async () => {
  const url = `http://127.0.0.1:${server.address().port}/`;
  const [address, mount] = settings.binding === "grpc" ? await listenGrpc() : listenHttp(url);
  const card = await sign({
    name: settings.name,
    description: "Echoes text.",
    version: "1.0.0",
    supportedInterfaces: [{ url: address, protocolBinding, protocolVersion: "1.0" }],
    capabilities: { streaming: true, pushNotifications: true },
    defaultInputModes: ["text/plain"],
    defaultOutputModes: ["text/plain"],
    skills: [{ id: settings.skill, name: "Echo", description: "Echoes.", tags: ["echo"] }],
  });
  const requestHandler = new DefaultRequestHandler(card, new InMemoryTaskStore(), new Executor());
  app.use(`/${AGENT_CARD_PATH}`, agentCardHandler({ agentCardProvider: requestHandler }));
  mount({ requestHandler, userBuilder: UserBuilder.noAuthentication });
  console.log(JSON.stringify({ url }));
});
