import { stripVTControlCharacters } from "node:util";
import { counted } from "../scaling/wish.ts";
import type { DevEvent, Emit, Status } from "./events.ts";

const JSON_VERSION = 1;
const MAX_DRAWN_PODS = 40;
const HIDDEN_FIELDS = new Set(["level", "time", "msg"]);

/** One object a line, for programs. */
export function jsonView(out: NodeJS.WriteStream): Emit {
  return (event) => out.write(`${JSON.stringify({ version: JSON_VERSION, time: new Date(), ...event })}\n`);
}

/** Lines that only add up, for a pipe or a file. The status is printed when it changes. */
export function plainView(out: NodeJS.WriteStream): Emit {
  let lastStatus = "";
  return (event) => {
    if (event.event !== "status") out.write(linesOf(event));
    else if (lastStatus !== statusLine(event)) {
      lastStatus = statusLine(event);
      out.write(stamped(`${lastStatus} | ${event.message}`));
    }
  };
}

/** What happens scrolls by, above a status that is redrawn in place. */
export function liveView(out: NodeJS.WriteStream): Emit {
  let status: string[] = [];
  return (event) => {
    const erase = status.length > 0 ? `\r\x1b[${status.length}A\x1b[J` : "";
    if (event.event === "status") status = statusBlock(event);
    if (event.event === "stopping" || event.event === "stopped") status = [];
    // A line that wrapped would not be erased in full.
    const width = (out.columns || 80) - 1;
    const fitted = status.map((line) => (line.length > width ? `${line.slice(0, width - 1)}…` : line));
    out.write(erase + linesOf(event) + fitted.map((line) => `${line}\n`).join(""));
  };
}

function linesOf(event: DevEvent): string {
  switch (event.event) {
    case "started": {
      const made = Object.entries(event.env).map(([name, value]) => `${name}=${shellWord(value)}`);
      const watching = `Pool ${event.pool} is watching ${event.queues.join(", ")} on ${event.broker}. Ctrl-C stops it.`;
      const exports = `To send it tasks, run this in another terminal:\nexport ${made.join(" ")}\n`;
      return stamped(watching) + (made.length > 0 ? exports : "");
    }
    case "scaled":
      return stamped(`Scaled from ${event.from} to ${event.to}. ${event.message}`);
    case "log":
      return stamped(`[${event.pod}] ${logText(event.line)}`);
    case "warning":
      return stamped(`Warning: ${event.message}`);
    case "stopping":
      if (event.aborting) return stamped("Giving the running tasks back to the queue.");
      if (event.workers === 0) return "";
      return stamped(`Draining ${counted(event.workers, "worker")}. Ctrl-C again gives their tasks back at once.`);
    case "stopped":
      return stamped("Stopped.");
    default:
      return "";
  }
}

function logText(line: Record<string, unknown>): string {
  const fields = Object.entries(line)
    .filter(([key]) => !HIDDEN_FIELDS.has(key))
    .map(([key, value]) => `${key}=${typeof value === "string" && !/\s/.test(value) ? value : JSON.stringify(value)}`);
  const level = line.level === undefined || line.level === "info" ? [] : [`${line.level}:`];
  return [...level, line.msg, ...fields].join(" ");
}

function queueText({ queue }: Status): string {
  if (queue === undefined) return "unknown";
  return `${queue.ready} ready, ${queue.running} running, ${queue.scheduled} scheduled, ${queue.quarantined} quarantined`;
}

function podsText({ pods, desiredReplicas }: Status): string {
  const others = (["starting", "draining"] as const).filter((phase) => pods[phase] > 0);
  return [`${pods.ready} of ${desiredReplicas} ready`, ...others.map((phase) => `${pods[phase]} ${phase}`)].join(", ");
}

function statusLine(status: Status): string {
  return `Tasks: ${queueText(status)} | Workers: ${podsText(status)} | ${status.reason}`;
}

function statusBlock(status: Status): string[] {
  const { ready, starting, draining } = status.pods;
  const drawn = ("█".repeat(ready) + "░".repeat(starting) + "▒".repeat(draining)).slice(0, MAX_DRAWN_PODS);
  return [
    "",
    `Tasks    ${queueText(status)}`,
    `Workers  ${podsText(status)}  ${drawn}`,
    `Why      ${printable(status.message)}`,
  ];
}

function stamped(text: string): string {
  return `${new Date().toTimeString().slice(0, 8)}  ${printable(text)}\n`;
}

/** Task names and task output come from others, and must not steer the terminal. */
function printable(text: string): string {
  return stripVTControlCharacters(text).replaceAll(/\p{Cc}/gu, " ");
}

function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
