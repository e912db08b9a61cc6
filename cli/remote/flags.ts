import type { Command } from "commander";
import { type ConnectionFlags, nameList, withBrokerAndBackend } from "../flags.ts";

export interface RemoteFlags extends ConnectionFlags {
  destination?: string[];
  timeout: string;
  json?: boolean;
}

export function withRemoteFlags(command: Command): Command {
  return withBrokerAndBackend(command)
    .option("-d, --destination <nodes>", "node names, joined by commas (default: every worker)", nameList)
    .option("-t, --timeout <duration>", "how long to wait for replies", "1s")
    .option("--json", "print one JSON object, with a key for each node");
}
