import type { Fault } from "./faults.ts";
import type { Outcome } from "./run.ts";

/** A broker's crash within this long of a worker's kill holds up its recovery. */
const NEAR_MS = 30_000;

const heldAtFaults = (faults: Fault[]): number => faults.reduce((sum, { held }) => sum + held, 0);

/** The figures of a run, as labels and values. */
export function figures({ confirmed, lost, quarantined, faults, journal }: Outcome): [string, string | number][] {
  const kills = faults.filter(({ kind }) => kind === "kill worker");
  const outages = faults.filter(({ kind }) => kind === "kill broker");
  const calm = kills.filter((kill) => outages.every(({ at }) => Math.abs(at - kill.at) > NEAR_MS));
  const recovery = (among: Fault[], rank: number): string => {
    const times = among.flatMap((kill) => journal.recoveryMs(kill) ?? []).sort((a, b) => a - b);
    const ms = times[Math.ceil((times.length - 1) * rank)];
    return ms === undefined ? "no such kill" : `${(ms / 1000).toFixed(1)} s`;
  };
  const kinds = [...new Set(faults.map(({ kind }) => kind))].sort();
  return [
    ["confirmed sends", confirmed],
    ...kinds.map((kind): [string, number] => [kind, faults.filter((fault) => fault.kind === kind).length]),
    ["lost", lost.length],
    ["quarantined", quarantined],
    ["started early", journal.early],
    ["run twice", journal.repeated],
    ["held at the faults", heldAtFaults(faults)],
    ["median recovery", recovery(kills, 0.5)],
    ["worst recovery, broker up", recovery(calm, 1)],
    ["worst recovery", recovery(kills, 1)],
  ];
}

/** The promises that a run broke. Recovery time is reported and not judged, since it depends on the machine. */
export function breaches({ lost, quarantined, left, crashed, faults, journal }: Outcome): string[] {
  const checks: [boolean, string][] = [
    [lost.length > 0, `${lost.length} tasks were lost, among them ${lost.slice(0, 10).join(", ")}`],
    [quarantined > 0, `${quarantined} innocent messages were quarantined`],
    [left > 0, `${left} messages never left the broker`],
    [journal.early > 0, `${journal.early} tasks started before their ETA`],
    [journal.repeated > heldAtFaults(faults), "more tasks ran twice than were held at the faults"],
    [crashed.length > 0, `workers ended by themselves: ${crashed.join(", ")}`],
    [heldAtFaults(faults) === 0, "no fault struck a busy worker, so the run shows nothing"],
  ];
  return checks.filter(([broken]) => broken).map(([, breach]) => breach);
}
