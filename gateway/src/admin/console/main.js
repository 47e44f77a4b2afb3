// Polls the gateway, and hands each part of its state to the module that shows it.

import { showAgents } from "./agents.js";
import { Locked, fetchState, forgetToken, hasToken, keepToken } from "./api.js";
import { showCalls } from "./calls.js";
import { showCharts } from "./charts.js";
import { byId, notice, show, status } from "./dom.js";
import "./explain.js";
import { showNode } from "./node.js";

const POLL_MS = 1000;

let isPaused = false;
let timer;
/** Counts refreshes, so that a slow answer never overwrites a newer one. */
let round = 0;

async function refresh() {
  clearTimeout(timer);
  const own = ++round;
  const outcome = await fetchState(byId("agents-filter").value).catch((error) => error);
  if (own !== round) return;
  if (outcome instanceof Locked) return askForToken();
  if (!isPaused) timer = setTimeout(refresh, POLL_MS);
  if (outcome instanceof Error) showOutage(outcome);
  else showState(outcome);
}

function showState(state) {
  setLocked(false);
  byId("dashboard").classList.remove("stale");
  showAgents(state.agents);
  // While paused, only the filter of agents asks for a state.
  if (isPaused) return;
  showConnection("good", "Live");
  showNode(state);
  showCharts(state.totals);
  showCalls(state.calls);
}

function showOutage(error) {
  showConnection("bad", "Offline");
  byId("dashboard").classList.add("stale");
  show(byId("notices"), notice("bad", "The gateway's state cannot be read.", error.message));
}

function askForToken() {
  show(byId("token-error"), hasToken() && "That token was not accepted.");
  show(byId("notices"));
  forgetToken();
  setPaused(false);
  setLocked(true);
  showConnection("quiet", "Locked");
  byId("token").focus();
}

function setLocked(isLocked) {
  byId("unlock").hidden = !isLocked;
  byId("dashboard").hidden = byId("pause").hidden = isLocked;
}

function setPaused(value) {
  isPaused = value;
  show(byId("pause"), isPaused ? "Resume" : "Pause");
}

const showConnection = (tone, text) => show(byId("connection"), status(tone, text));

byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  keepToken(byId("token").value.trim());
  event.target.reset();
  refresh();
});

byId("pause").addEventListener("click", () => {
  setPaused(!isPaused);
  if (!isPaused) return refresh();
  clearTimeout(timer);
  showConnection("quiet", "Paused");
});

byId("agents-filter").addEventListener("input", refresh);

refresh();
