// What common/sandbox.py does for the Python programs.

const { appendFileSync } = require("node:fs");
const { Socket } = require("node:net");
const { homedir } = require("node:os");

const write = process.stdout.write.bind(process.stdout);
process.stdout.write = process.stderr.write.bind(process.stderr);
process.chdir(homedir());

const connect = Socket.prototype.connect;
Socket.prototype.connect = function (...given) {
  const [first, second] = given.flat();
  const host = first.host ?? (typeof second === "string" ? second : "localhost");
  if (["127.0.0.1", "localhost", "::1"].includes(host)) return connect.apply(this, given);
  exports.note("refused-hosts", host);
  throw new Error(`${host} is not on loopback`);
};

exports.reply = (value) => write(`${JSON.stringify(value)}\n`);
exports.note = (file, line) => appendFileSync(file, `${line}\n`);
