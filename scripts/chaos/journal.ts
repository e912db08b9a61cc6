import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Fault } from "./faults.ts";

/** One start of one attempt of a task. A retry is another attempt. */
interface Run {
  node: string;
  startedAt: number;
  endedAt: number | undefined;
}

/** What the task code itself recorded, in every worker that ever ran. */
export class Journal {
  early = 0;
  /** By `<task number> <attempt>`. */
  readonly #runs = new Map<string, Run[]>();

  constructor(dir: string) {
    for (const file of readdirSync(dir).filter((name) => name.endsWith(".journal"))) {
      const node = file.slice(0, -".journal".length);
      for (const line of readFileSync(join(dir, file), "utf8").split("\n")) this.#read(node, line);
    }
  }

  /** How many tasks had an attempt that started more than once. */
  get repeated(): number {
    return new Set([...this.#runs].filter(([, runs]) => runs.length > 1).map(([key]) => key.split(" ")[0])).size;
  }

  /** From a worker's kill until the last of the tasks that it was running had started again. Undefined if it ran none. */
  recoveryMs({ node, at }: Fault): number | undefined {
    const waits: number[] = [];
    for (const runs of this.#runs.values()) {
      if (!runs.some((run) => run.node === node && run.endedAt === undefined)) continue;
      const restarts = runs.filter((run) => run.node !== node && run.startedAt >= at).map((run) => run.startedAt - at);
      if (restarts.length > 0) waits.push(Math.min(...restarts));
    }
    return waits.length > 0 ? Math.max(...waits) : undefined;
  }

  #read(node: string, line: string): void {
    const [event, number, attempt, time] = line.split(" ");
    if (time === undefined) return;
    const runs = this.#runs.get(`${number} ${attempt}`) ?? [];
    this.#runs.set(`${number} ${attempt}`, runs);
    if (event === "early") this.early++;
    if (event !== "end") return void runs.push({ node, startedAt: Number(time), endedAt: undefined });
    const run = runs.find((each) => each.node === node && each.endedAt === undefined);
    if (run) run.endedAt = Number(time);
  }
}
