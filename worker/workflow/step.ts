import type { Flow } from "../../celery/canvas/flow.ts";
import { openChords, planLaunch, type Sender } from "../../celery/canvas/launch.ts";
import type { Log } from "../../celery/log.ts";
import type { TaskRequest } from "../../celery/messages/task-request.ts";
import type { Seal } from "../../celery/signing/signer.ts";

/** A task that sends part of a workflow, and the means to do so. */
export interface Origin {
  request: Pick<TaskRequest, "id" | "rootId">;
  /** How what follows this task is signed. */
  seal: Seal;
  client: Sender;
  log: Log;
}

/** A task that has ended. Whatever is done for a step may be repeated. */
export interface Step extends Origin {
  request: TaskRequest;
}

/** Starts flows that have their ids, as children of this step or of `parentId`. */
export async function launch(step: Origin, flows: readonly Flow[], parentId = step.request.id): Promise<void> {
  const { request, client, seal } = step;
  const { headers, calls } = planLaunch(flows, { parent_id: parentId, root_id: request.rootId ?? request.id });
  await openChords(headers, client.backend);
  if (calls.length > 0) await client.send(calls, seal);
}
