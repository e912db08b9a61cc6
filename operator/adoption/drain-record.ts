import { z } from "zod";

const schema = z.object({
  version: z.literal(1),
  /** When the pod's process had started, as of this record. */
  runningSince: z.number(),
  /** Each worker's node name, with the queues that it was taken off. */
  nodes: z.array(z.tuple([z.string(), z.array(z.string()).max(1000)])).max(64),
});

/** Written on a pod before its first consumer is cancelled, so that any later operator can put it back to work. */
export interface DrainRecord {
  runningSince: number;
  nodes: Map<string, string[]>;
}

export function formatDrainRecord({ runningSince, nodes }: DrainRecord): string {
  return JSON.stringify({ version: 1, runningSince, nodes: [...nodes] });
}

export function parseDrainRecord(text: string | undefined): DrainRecord | undefined {
  try {
    const { runningSince, nodes } = schema.parse(JSON.parse(text ?? ""));
    return { runningSince, nodes: new Map(nodes) };
  } catch {
    return undefined;
  }
}
