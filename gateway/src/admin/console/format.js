// Numbers, times and routes, as people read them.

const ROUTES = {
  path: "by path",
  task: "holds the task",
  context: "holds the context",
  name: "named in the message",
  route: "by a route",
  skill: "by skill",
  words: "by its words",
  default: "default agent",
  only: "only agent",
};

export const route = (how) => ROUTES[how] ?? how;

const threeDigits = new Intl.NumberFormat("en", {
  notation: "compact",
  maximumSignificantDigits: 3,
  maximumFractionDigits: 2,
  roundingPriority: "lessPrecision",
});

export const number = (value) => threeDigits.format(value);

export const count = (value, noun) => `${value.toLocaleString("en")} ${noun}${value === 1 ? "" : "s"}`;

export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

export const latency = (seconds) => (seconds < 1 ? `${number(seconds * 1000)} ms` : `${number(seconds)} s`);

export const span = (seconds) => inLargestUnit(seconds, [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]]);

export const size = (bytes) => inLargestUnit(bytes, [[2 ** 30, "GiB"], [2 ** 20, "MiB"], [1024, "KiB"], [1, "B"]]);

function inLargestUnit(value, units) {
  const [worth, name] = units.find(([worth]) => value >= worth) ?? units.at(-1);
  return `${Math.max(0, Math.round(value / worth))} ${name}`;
}
