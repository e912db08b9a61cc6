// The worker's promises, through the command line and on both brokers. What needs minutes is in test/slow.
// One file, so that one limit covers all the workers that run at once.
import { describe, vi } from "vitest";
import { brokers } from "../support/brokers.ts";
import { startPython } from "../support/python.ts";
import { badMessages } from "./bad-messages.ts";
import { crashes } from "./crash.ts";
import { limits } from "./limits.ts";
import { otherOutages, outages } from "./outages.ts";
import { stopping } from "./stopping.ts";
import { waiting } from "./waiting.ts";

vi.setConfig({ maxConcurrency: 7 });

describe.concurrent.each(brokers)("on $name", (servers) => {
  const python = startPython({ env: servers.env, config: { timezone: "Asia/Shanghai" } });
  crashes(servers);
  outages(servers);
  limits(servers);
  waiting(servers, python);
  stopping(servers);
  badMessages(servers, python);
});

describe.concurrent("outages", otherOutages);
