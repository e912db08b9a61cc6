import { setTimeout as sleep } from "node:timers/promises";
import { cleanUp } from "../support/cleanup.ts";
import { waitFor } from "../support/wait.ts";
import type { senderOn } from "./rig.ts";

const IN_FLIGHT = 4;

/** Keeps a few two-step chains in flight from Python. Each first step retries once, so workers sign twice for each. */
export function startTraffic(run: ReturnType<typeof senderOn>, queue: string, firstSender: string) {
  let sender: string | undefined = firstSender;
  let unfinished: string[] = [];
  let sent = 0;

  async function tick() {
    const code = `
      step = lambda name, *args: ${sender}.signature(f"tasks.{name}", args, queue=queue)
      ids = [id for id in ids if app.backend.get_result(id) != 3]
      new = [(step("flaky", 1) | step("add", 2)).delay().id for _ in range(wanted - len(ids))]
      [ids + new, len(new)]`;
    const [ids, count] = await run(code, { queue, ids: unfinished, wanted: sender ? IN_FLIGHT : 0 });
    [unfinished, sent] = [ids, sent + count];
  }

  let stopped = false;
  const running = (async () => {
    for (; !stopped; await sleep(200)) await tick();
  })();
  cleanUp(() => {
    stopped = true;
    return running;
  });

  /** Waits until every chain that is now in flight, or on its way, has given the right result. */
  async function settle() {
    const enough = sent + (sender ? IN_FLIGHT + 1 : 0);
    await waitFor(() => sent >= enough, { what: "more chains to be sent", timeoutMs: 60_000 });
    const waited = unfinished;
    await waitFor(() => !unfinished.some((id) => waited.includes(id)), { what: "their results", timeoutMs: 60_000 });
  }

  return {
    settle,
    /** From now on this Python expression sends. */
    switchTo(next: string) {
      sender = next;
    },
    async finish() {
      sender = undefined;
      stopped = true;
      await running;
      await waitFor(() => tick().then(() => unfinished.length === 0), { what: "the last results", intervalMs: 200 });
    },
  };
}
