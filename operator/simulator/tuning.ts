import type { Policy } from "../scaling/policy.ts";
import type { ClusterOptions } from "./cluster.ts";
import { defaultKeda, type KedaSettings, kedaAutoscaler } from "./keda.ts";
import { type Outcome, replay, TAIL_SECONDS } from "./replay.ts";
import { totalWork, type Workload } from "./workload.ts";

export interface Trial {
  settings: KedaSettings;
  outcome: Outcome;
}

/** One value's index on each axis. */
type Position = number[];

/** Tasks and seconds to replay in all, which keeps a sweep of a long trace short. */
const EFFORT = 4e7;
const MIN_TRIALS = 16;
const MAX_TRIALS = 250;
/** Below this, two waits do not differ in any way that matters. */
const NO_WAIT_SECONDS = 0.05;

/** The worse of two ratios, wait and cost. Below 1, `outcome` beats `rival` on both. */
export function standing(outcome: Outcome, rival: Outcome): number {
  return Math.max(
    (outcome.p95WaitSeconds + NO_WAIT_SECONDS) / (rival.p95WaitSeconds + NO_WAIT_SECONDS),
    outcome.podSeconds / rival.podSeconds,
  );
}

/**
 * KEDA at its best: it counts running tasks, polls every second and may grow without limit. The search tries a coarse
 * grid and then the neighbours of the best so far. The trial that stands best against `rival` comes first.
 */
export function tuneKeda(
  workload: Workload,
  options: ClusterOptions,
  policy: Policy,
  rival: Outcome,
  exhaustive = false,
): Trial[] {
  const axes = axesFor(workload, policy);
  const size = workload.sentAt.length + (workload.sentAt.at(-1) ?? 0) + TAIL_SECONDS;
  const limit = exhaustive ? Infinity : Math.min(MAX_TRIALS, Math.max(MIN_TRIALS, EFFORT / size));
  const tried = new Map<string, Trial & { position: Position }>();
  const ranked = () => [...tried.values()].sort((a, b) => standing(a.outcome, rival) - standing(b.outcome, rival));
  const isNew = (position: Position): boolean => !tried.has(String(position));

  const whole = grid(axes.map((axis) => [...axis.keys()]));
  const coarse = whole.filter(([target = 0, min = 0, window = 0, tolerance]) => {
    return target % 3 === 1 && min % 2 === 0 && window % 3 === 0 && tolerance === 0;
  });
  const stride = Math.ceil(coarse.length / (limit / 2));
  let next = exhaustive ? whole : coarse.filter((_, index) => index % stride === 0);
  while (next.length > 0 && tried.size < limit) {
    for (const position of next) {
      const settings = settingsAt(axes, position, policy);
      tried.set(String(position), { position, settings, outcome: replay(workload, options, kedaAutoscaler(settings)) });
    }
    const around = ranked().map(({ position }) => neighbours(axes, position).filter(isNew));
    next = around.find((positions) => positions.length > 0) ?? [];
  }
  return ranked();
}

/** Target, minReplicas, scale-down window and tolerance. */
function axesFor(workload: Workload, { concurrency, minReplicas, maxReplicas }: Policy): number[][] {
  const work = totalWork(workload);
  const meanPods = work / concurrency / Math.max(1, workload.sentAt.at(-1) ?? 0);
  const tasksInAMinute = (60 * workload.sentAt.length) / work;
  const perSlot = [0.25, 0.5, 0.625, 0.75, 0.875, 1, 1.25, 1.5, 2, 3, 5];
  for (let tasks = 10; tasks <= Math.max(10, tasksInAMinute); tasks *= 3) perSlot.push(tasks);
  const floors = [0, 1, ...[0.5, 0.75, 1, 1.15, 1.3, 1.6, 2, 3].map((share) => Math.round(share * meanPods))];
  const allowed = floors.map((floor) => Math.min(maxReplicas, Math.max(minReplicas, floor)));
  return [
    perSlot.map((tasks) => tasks * concurrency),
    [...new Set(allowed)].sort((a, b) => a - b),
    [0, 30, 45, 60, 120, 300],
    [0.1, 0, 0.25],
  ];
}

function settingsAt(axes: number[][], position: Position, { maxReplicas }: Policy): KedaSettings {
  const [target = 1, minReplicas = 0, window = 0, tolerance = 0] = axes.map((axis, at) => axis[position[at] ?? 0]);
  return {
    ...defaultKeda(minReplicas, maxReplicas, "redis"),
    target,
    tolerance,
    countsRunning: true,
    pollingSeconds: 1,
    cooldownSeconds: Math.max(10, window),
    downWindowSeconds: window,
  };
}

function grid(axes: number[][]): Position[] {
  return axes.reduce<Position[]>((rows, axis) => rows.flatMap((row) => axis.map((index) => [...row, index])), [[]]);
}

function neighbours(axes: number[][], position: Position): Position[] {
  return position.flatMap((index, axis) =>
    [index - 1, index + 1].filter((near) => axes[axis]?.[near] !== undefined).map((near) => position.with(axis, near)),
  );
}
