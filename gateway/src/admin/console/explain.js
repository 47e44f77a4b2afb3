// The form that explains a request.

import { fetchExplanation } from "./api.js";
import { byId, element, fact, notice, show } from "./dom.js";
import * as format from "./format.js";

const form = byId("question");

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const question = Object.fromEntries(new FormData(form));
  if (question.method !== "POST") question.body = "";
  const failure = (error) => notice("bad", "The request cannot be explained.", error.message);
  show(byId("explanation"), await fetchExplanation(question).then(explanation, failure));
});

function explanation(answer) {
  const { refusal, agent } = answer;
  const limits = answer.limits.map(({ name, rate, burst }) =>
    [name, rate, burst && `burst ${burst}`].filter(Boolean).join(", "),
  );
  const steps = [
    ["Read as", [answer.operation, answer.dialect].filter(Boolean).join(", ")],
    ["Skill", answer.skill],
    ["Agent", agent && [agent, format.route(answer.route)].filter(Boolean).join(", ")],
    ["Alternatives", answer.alternatives.join(", ")],
    ["Access rule", answer.rule],
    ["Rate limits", limits.join("; ")],
    ["Sent as", answer.agent_dialect],
    ...answer.notes.map((note) => ["Note", note]),
  ];
  return [
    refusal
      ? notice("bad", `Refused: ${refusal.reason}`, refusal.cause)
      : notice("good", agent ? `Allowed: it would go to ${agent}` : "Allowed"),
    element("dl", steps.filter(([, value]) => value).map(([name, value]) => fact(name, value))),
  ];
}
