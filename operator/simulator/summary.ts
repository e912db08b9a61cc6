import type { Comparison } from "./comparison.ts";
import type { KedaSettings } from "./keda.ts";

export function whole(value: number): string {
  return Math.round(value).toLocaleString("en-US");
}

/** Headings first. The terminal and the chart show the same rows. */
export function resultRows({ contenders, floorPodSeconds }: Comparison): string[][] {
  const seconds = (value: number): string => `${value.toFixed(1)} s`;
  return [
    ["Policy", "p95 wait", "Mean wait", "Longest", "Pod-seconds", "Of floor", "Peak pods", "Changes"],
    ...contenders.map(({ name, outcome }) => [
      name,
      ...[outcome.p95WaitSeconds, outcome.meanWaitSeconds, outcome.maxWaitSeconds].map(seconds),
      whole(outcome.podSeconds),
      `${(outcome.podSeconds / floorPodSeconds).toFixed(2)}x`,
      whole(outcome.peakPods),
      whole(outcome.changes),
    ]),
    ["floor", "", "", "", whole(floorPodSeconds), "1.00x", "", ""],
  ];
}

export function resultNotes({ contenders: [, standard, tuned], trials }: Comparison): string[] {
  return [
    `keda-default: ${describeKeda(standard.keda)}.`,
    `keda-tuned: ${describeKeda(tuned.keda)}. Of ${trials.length} settings tried, it does best against celery-pool on wait and cost together.`,
    "floor: the work divided by a pod's slots.",
  ];
}

export function describeKeda(settings: KedaSettings | undefined): string {
  if (settings === undefined) return "";
  const { target, countsRunning, minReplicas, pollingSeconds, cooldownSeconds, downWindowSeconds } = settings;
  return [
    `${target} ${countsRunning ? "ready or running" : "ready"} tasks a pod`,
    `minReplicas ${minReplicas}`,
    `polling ${pollingSeconds} s`,
    `cooldown ${cooldownSeconds} s`,
    ...(downWindowSeconds === undefined
      ? []
      : [`scale-down window ${downWindowSeconds} s`, `tolerance ${settings.tolerance}`]),
  ].join(", ");
}

/** The first column is set left, and the others right. */
export function alignColumns(rows: string[][]): string {
  const widths = (rows[0] ?? []).map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  const pad = (cell: string, column: number): string =>
    column === 0 ? cell.padEnd(widths[0] ?? 0) : cell.padStart(widths[column] ?? 0);
  return rows.map((row) => row.map(pad).join("  ").trimEnd()).join("\n");
}

export function resultJson({ contenders, floorPodSeconds, trials }: Comparison): object {
  const rounded = (value: number): number => Math.round(value * 1000) / 1000;
  return {
    policies: contenders.map(({ name, outcome, keda }) => ({
      name,
      ...Object.fromEntries(Object.entries(outcome).map(([key, value]) => [key, rounded(value)])),
      settings: keda,
    })),
    floorPodSeconds: rounded(floorPodSeconds),
    kedaSettingsTried: trials.length,
  };
}
