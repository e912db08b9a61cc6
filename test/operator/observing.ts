import type { ConnectionSettings } from "../../celery/connection/options.ts";
import { AdoptedObserver } from "../../operator/adoption/adopted-observer.ts";
import { RemoteWorkers } from "../../operator/adoption/remote-workers.ts";
import { BrokerLinks } from "../../operator/loop/broker-links.ts";
import { BrokerObserver } from "../../operator/loop/broker-observer.ts";
import type { Sighting } from "../../operator/loop/observer.ts";
import { cleanUp } from "../support/cleanup.ts";
import { waitFor } from "../support/wait.ts";

/** Observes a real broker for a fleet whose pods the test names. */
export function observing(
  settings: ConnectionSettings,
  queues: string[],
  { adopted = false, pods = [] as string[] } = {},
) {
  const links = new BrokerLinks({ untrusted: { checkAddress() {}, maxReplyBytes: 1_000_000 } });
  cleanUp(() => links.close());
  const link = links.acquire(settings);
  const workers = new RemoteWorkers(link.mailbox, link.heartbeats);
  const observer = adopted
    ? new AdoptedObserver(link, queues, workers, { warn() {} }, () => {})
    : new BrokerObserver(link, queues);
  const fleet = {
    state: () => ({
      replicas: pods.length,
      pods: pods.map((name) => ({ name, phase: "ready" as const, runningSince: 1 })),
    }),
    apply: async () => {},
  };
  const look = () => observer.observe(fleet, 2);
  const until = (holds: (sighting: Sighting) => unknown) =>
    waitFor(() => look().then((sighting) => (holds(sighting) ? sighting : undefined)), {
      what: String(holds),
      intervalMs: 200,
      timeoutMs: 60_000,
    });
  return { link, workers, look, until };
}
