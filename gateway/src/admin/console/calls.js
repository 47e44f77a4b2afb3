// The table of recent calls.

import { byId, clipped, element, row, show, status } from "./dom.js";
import * as format from "./format.js";

const [filter, onlyFailed] = [byId("calls-filter"), byId("calls-failed")];
let latest = [];
/** A call never changes, so its row stays in place, along with any selection in it. */
let rows = new Map();

for (const control of [filter, onlyFailed]) control.addEventListener("input", () => showCalls(latest));

export function showCalls(calls) {
  latest = calls;
  const shown = calls.filter(isWanted);
  const next = new Map(shown.map((call) => [key(call), rows.get(key(call)) ?? callRow(call)]));
  for (const [id, old] of rows) if (!next.has(id)) old.remove();
  const body = byId("calls");
  [...next.values()].forEach((line, index) => {
    if (body.children[index] !== line) body.insertBefore(line, body.children[index] ?? null);
  });
  rows = next;
  show(byId("calls-note"), shown.length === 0 && (calls.length ? "No recent call matches." : "No calls yet."));
}

const key = (call) => JSON.stringify(call);

function isWanted(call) {
  const text = Object.values(call).join("\n").toLowerCase();
  return text.includes(filter.value.trim().toLowerCase()) && (!onlyFailed.checked || call.reason !== null);
}

function callRow(call) {
  const target = [call.agent, call.skill].filter(Boolean).join(" · ");
  return row(
    [format.clock(call.time), element("small", format.latency(call.duration_ms / 1000))],
    [clipped("span", call.caller) ?? none(), clipped("small", call.client)],
    [clipped("span", call.verb ?? call.method), clipped("small", call.path)],
    [clipped("span", target) ?? none(), clipped("small", format.route(call.route))],
    clipped("span", call.rule) ?? none(),
    outcome(call),
    [call.state ?? none(), clipped("small.id", call.task_id)],
    clipped("code.id.quiet", call.trace_id),
  );
}

function outcome({ status: code, reason, dedup }) {
  const tone = reason === null ? "good" : code >= 500 || reason === "agent_error" ? "bad" : "warn";
  return [status(tone, String(code)), element("small", reason ?? (dedup === "new" ? null : dedup))];
}

const none = () => element("span.quiet", "–");
