// The table of agents.

import { byId, clipped, element, row, show, status, withAttributes } from "./dom.js";
import * as format from "./format.js";

const HEALTH = {
  up: ["good", "Up"],
  degraded: ["warn", "Degraded"],
  no_card: ["warn", "No card"],
  down: ["bad", "Down"],
};

export function showAgents({ total, healthy, matching, shown }) {
  show(byId("agents-summary"), `${healthy.toLocaleString("en")} of ${total.toLocaleString("en")} healthy`);
  show(byId("agents"), shown.map(agentRow));
  show(byId("agents-note"), note(matching, shown.length));
}

function note(matching, shown) {
  if (matching === 0) return "No agent or skill matches.";
  return matching > shown && `Showing ${shown} of ${format.count(matching, "agent")}, the unwell first. Filter to find others.`;
}

function agentRow(agent) {
  const { card, skills, replicas } = agent;
  return row(
    [clipped("strong", agent.name), clipped("small", [card?.name, card?.description].filter(Boolean).join(" · "))],
    status(...HEALTH[agent.health]),
    [...replicas.map(replicaLine), more(agent.replica_count - replicas.length)],
    element("div.chips", skills.map((id) => clipped("code", id)), more(agent.skill_count - skills.length)),
    [cardAge(agent), clipped("small", card?.dialects.join(", ")), card?.probed && element("small", "found by asking the agent")],
  );
}

function replicaLine({ url, up, calls }) {
  const dot = withAttributes(status(up ? "good" : "bad"), { role: "img", "aria-label": up ? "up" : "down" });
  const remarks = [!up && "down", calls > 0 && `${calls} running`].filter(Boolean);
  return element("div.replica", dot, clipped("code", url), element("small", remarks.join(", ")));
}

function cardAge({ card, card_age_seconds: age }) {
  if (!card) return "not read yet";
  return age === null ? "from the policy" : `read ${format.span(age)} ago`;
}

const more = (left) => left > 0 && element("small", `and ${left.toLocaleString("en")} more`);
