import type { QuarantinedMessage } from "../../celery/brokers/broker.ts";
import { openBroker } from "../../celery/brokers/open.ts";
import { Refusal } from "../../celery/messages/message.ts";
import { waitFor } from "../support/wait.ts";
import type { System } from "./system.ts";

/** Waits until the task with this id is in the default queue's quarantine. */
export async function quarantined(system: System, id: string): Promise<QuarantinedMessage> {
  const broker = openBroker({ url: system.broker.url });
  const find = async () => {
    let found: QuarantinedMessage | undefined;
    await broker.visitQuarantine("celery", (entry) => {
      if (entry.message instanceof Refusal || entry.message.headers.id !== id) return "keep";
      found = entry;
      return "stop";
    });
    return found;
  };
  return waitFor(find, { what: `task ${id} in quarantine`, intervalMs: 100 }).finally(() => broker.close());
}
