import { join } from "node:path";
import { readTrace } from "../../operator/simulator/trace.ts";
import type { Bin, WorkloadOptions } from "../../operator/simulator/workload.ts";
import { batches, onAndOff, poissonBins } from "./shapes.ts";

export interface Case {
  name: string;
  bins: Bin[];
  taskSeconds: WorkloadOptions["taskSeconds"];
  podStartSeconds?: number;
  concurrency?: number;
}

const read = (folder: string, file: string): Bin[] => readTrace(join(folder, file)).bins;
const bursty = (folder: string): Bin[] => read(folder, "azure-llm-2023-code-per-second.csv");
const smooth = (folder: string): Bin[] => read(folder, "azure-llm-2023-conv-per-second.csv");

/** The four that the targets are set on. */
export function mainCases(folder: string): Case[] {
  const half = smooth(folder).length / 2;
  return [
    { name: "Azure code (bursty)", bins: bursty(folder), taskSeconds: 4 },
    { name: "Azure conversation (smooth)", bins: smooth(folder), taskSeconds: 4 },
    { name: "The same, tasks from 1 s to 10 s", bins: smooth(folder), taskSeconds: (at) => (at < half ? 1 : 10) },
    { name: "2,000 tasks every 15 min", bins: batches(2000, 900, 4), taskSeconds: 4 },
  ];
}

export function otherCases(folder: string): Case[] {
  const wave = poissonBins(3000, (second) => 10 + 9 * Math.sin(second / 100));
  const steps = poissonBins(3000, (second) => (second % 600 < 200 ? 20 : 1));
  return [
    { name: "Mooncake (flat)", bins: read(folder, "mooncake-conversation-per-minute.csv"), taskSeconds: 4 },
    { name: "Bursty, 1 s tasks", bins: bursty(folder), taskSeconds: 1 },
    { name: "Bursty, 15 s tasks", bins: bursty(folder), taskSeconds: 15 },
    { name: "Bursty, pods start in 30 s", bins: bursty(folder), taskSeconds: 4, podStartSeconds: 30 },
    { name: "Smooth, 0.5 s tasks, 1 slot", bins: smooth(folder), taskSeconds: 0.5, concurrency: 1 },
    { name: "Sine wave, 1 to 19 a second", bins: wave, taskSeconds: 4 },
    { name: "Steps, pods start in 10 s", bins: steps, taskSeconds: 3, podStartSeconds: 10 },
    { name: "On and off, 8 slots", bins: onAndOff(3000), taskSeconds: 4, concurrency: 8 },
    { name: "A task every 25 s", bins: poissonBins(3000, () => 0.04), taskSeconds: 4 },
    {
      name: "2 min tasks, pods start in 15 s",
      bins: poissonBins(3000, () => 0.5),
      taskSeconds: 120,
      podStartSeconds: 15,
    },
  ];
}
