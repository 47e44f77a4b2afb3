// An agent on Mastra's Hono server. CommonJS, because only `require` finds packages through NODE_PATH.

const { note, reply } = require("./sandbox.js");
const { serve } = require("@hono/node-server");
const { Agent } = require("@mastra/core/agent");
const { Mastra } = require("@mastra/core/mastra");
const { MastraServer } = require("@mastra/hono");
const { InMemoryTaskStore } = require("@mastra/server/a2a/store");
const { Hono } = require("hono");

// The same model as common/model.py.
function chunks(prompt) {
  const words = [...new Set(JSON.stringify(prompt).match(/word-[a-z0-9]+/g))];
  note("runs", words.at(-1) ?? "(no word)");
  return ["heard ", words.join(" ").toUpperCase()];
}

const finish = { finishReason: "stop", usage: { inputTokens: 1, outputTokens: 1, totalTokens: 2 } };
const model = {
  specificationVersion: "v2",
  provider: "fake",
  modelId: "fake",
  supportedUrls: {},
  doGenerate: async ({ prompt }) => ({
    content: [{ type: "text", text: chunks(prompt).join("") }],
    warnings: [],
    ...finish,
  }),
  doStream: async ({ prompt }) => ({
    stream: ReadableStream.from([
      { type: "text-start", id: "text" },
      ...chunks(prompt).map((delta) => ({ type: "text-delta", id: "text", delta })),
      { type: "text-end", id: "text" },
      { type: "finish", ...finish },
    ]),
  }),
};

async function main() {
  const echo = new Agent({ id: "echo", name: "echo", instructions: "Repeats words.", model });
  const app = new Hono();
  const mastra = new Mastra({ agents: { echo } });
  await new MastraServer({ app, mastra, taskStore: new InMemoryTaskStore() }).init();
  serve({ fetch: app.fetch, hostname: "127.0.0.1", port: 0 }, ({ port }) => reply({ port }));
  process.stdin.on("end", () => process.exit()).resume();
}

main();
