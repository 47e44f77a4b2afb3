// The gateway itself: its policy, its store, and what needs an operator.

import { byId, element, fact, notice, show, status } from "./dom.js";
import * as format from "./format.js";

export function showNode({ version, url, reload, store, totals, leaving }) {
  const age = format.span(Date.parse(totals.time) / 1000 - reload.time);
  const outcome = reload.error ? ["bad", "Failed"] : ["good", reload.generation > 1 ? "Applied" : "Loaded at the start"];
  const health = store.up ? status("good", store.kind) : status("bad", `${store.kind}, down`);
  const entries = [
    store.messages !== null && format.count(store.messages, "message"),
    store.bytes !== null && format.size(store.bytes),
    store.redis?.memory_used_ratio && `${Math.round(store.redis.memory_used_ratio * 100)}% of maxmemory`,
  ];
  show(byId("identity"), `${version} · ${url}`);
  show(
    byId("facts"),
    fact("Last reload", status(...outcome), element("small", `${age} ago`)),
    fact("Store", health, element("small", entries.filter(Boolean).join(", "))),
    fact("Dedup window", store.window_seconds === null ? "off" : format.span(store.window_seconds)),
    fact("Open streams", format.number(totals.active_streams)),
  );
  show(
    byId("notices"),
    leaving && notice("warn", "The gateway is shutting down."),
    !store.up && notice("bad", "The store does not answer."),
    ...(store.redis ? redisNotices(store.redis) : []),
    reload.error && notice("bad", "The last reload failed. The previous policy is still serving.", reload.error),
    reload.needs_restart.length > 0 && notice("warn", "These settings need a restart.", reload.needs_restart.join(", ")),
  );
}

function redisNotices({ full, loss_time, risks }) {
  const loss = () => `Redis lost records at about ${format.clock(loss_time * 1000)}. A retry of an earlier message may run again.`;
  return [
    full && notice("bad", "Redis is full. New messages are refused."),
    loss_time !== null && notice("bad", loss()),
    risks.length > 0 && notice("warn", "Redis needs attention.", risks.map(({ advice }) => advice).join("\n")),
  ];
}
