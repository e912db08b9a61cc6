import { type PodReading, type PodReport, REPORT_LIFE_MS } from "./observation.ts";

/** What is remembered of one pod. */
export interface PodTrack {
  /** When it appeared, for a new pod that has yet to be ready. */
  startingSince: number | undefined;
  /** Fixed as it appears, so that pods which were stuck together do not raise the limit for each other. */
  longestStartSeconds: number;
  /** Its last report; all zeros for a new pod, and undefined for an older one that has not been heard from. */
  report: PodReport | undefined;
  /** When it was last seen to start a task. */
  startedTaskAt: number;
  /** A guess at how long its running tasks have run, added up. */
  unfinishedSeconds: number;
  /** The most that they can have run. */
  possibleSeconds: number;
}

/** What pods did between two readings. */
export interface Activity {
  started: number;
  finished: number;
  parked: number;
  busySeconds: number;
  occupiedSeconds: number;
}

export interface PodChanges {
  tracks: Map<string, PodTrack>;
  activity: Activity;
  /** How long each pod that has just become ready took. */
  startSeconds: number[];
}

/** Two reports further apart than this do not tell how busy the pod was all the while. */
const MAX_BRIDGED_MS = 30_000;
/** More than any one worker can start or park. */
const MAX_TASKS_PER_SECOND = 100_000;
/** A report is timed as it arrives, so it may cover this much more than the time since the last. */
const REPORT_DELAY_SECONDS = 2;
/** How long a task that was found running is believed to have run, at most. */
const MAX_UNSEEN_SECONDS = 3600;

export function freshReport({ report }: PodReading, now: number): PodReport | undefined {
  return report !== undefined && now - report.at <= REPORT_LIFE_MS ? report : undefined;
}

export interface TrackOptions {
  concurrency: number;
  /** When pods were last looked at. Undefined if too long ago to tell when a new one appeared. */
  lastLook: number | undefined;
  /** The count was raised since then, so a pod that is already ready is new too. */
  grown: boolean;
  /** Tasks have been waiting all along, so no slot was free for want of work. */
  saturated: boolean;
  /** A new pod that takes longer to be ready counts as having taken this long. */
  longestStartSeconds: number;
}

export function trackPods(
  before: ReadonlyMap<string, PodTrack>,
  pods: PodReading[],
  now: number,
  options: TrackOptions,
): PodChanges {
  const tracks = new Map<string, PodTrack>();
  const activity: Activity = { started: 0, finished: 0, parked: 0, busySeconds: 0, occupiedSeconds: 0 };
  const startSeconds: number[] = [];
  for (const pod of pods) {
    const track = { ...(before.get(pod.name) ?? newTrack(pod, now, options)) };
    const { startingSince, report } = track;
    if (pod.phase !== "starting" && startingSince !== undefined) {
      const timed = pod.phase === "ready" && options.lastLook !== undefined && now > startingSince;
      if (timed) startSeconds.push(Math.min((now - startingSince) / 1000, track.longestStartSeconds));
      track.startingSince = undefined;
    }
    if (pod.report !== undefined && isNews(pod.report, report)) {
      if (report !== undefined) addChange(activity, track, report, pod.report, options);
      else track.possibleSeconds = Math.min(pod.report.active, options.concurrency) * MAX_UNSEEN_SECONDS;
      track.report = pod.report;
    } else if (pod.phase === "starting" && report?.processed === 0) track.report = blankReport(now);
    tracks.set(pod.name, track);
  }
  return { tracks, activity, startSeconds };
}

/** How long the ready pods have been busy without starting a task, on average. Their tasks take at least that. */
export function blockedSeconds(tracks: ReadonlyMap<string, PodTrack>, pods: PodReading[]): number {
  let [sum, count] = [0, 0];
  for (const { name, phase, report } of pods) {
    if (phase !== "ready" || report === undefined) continue;
    if (report.active > 0) sum += Math.max(0, report.at - (tracks.get(name)?.startedTaskAt ?? report.at));
    count++;
  }
  return sum / 1000 / Math.max(1, count);
}

function newTrack(
  { phase }: PodReading,
  now: number,
  { lastLook, grown, longestStartSeconds }: TrackOptions,
): PodTrack {
  const isNew = lastLook !== undefined && (phase === "starting" || grown);
  const report = isNew ? blankReport(now) : undefined;
  return {
    startingSince: isNew ? lastLook : undefined,
    longestStartSeconds,
    report,
    startedTaskAt: now,
    unfinishedSeconds: 0,
    possibleSeconds: 0,
  };
}

function isNews(report: PodReport, last: PodReport | undefined): boolean {
  return report.at !== last?.at || report.processed !== last.processed;
}

function blankReport(at: number): PodReport {
  return { at, active: 0, processed: 0, figures: undefined };
}

/** Anyone who can write to the broker can forge a report, so none is credited with more than a pod could have done. */
function believableGrowth(track: PodTrack, from: PodReport, next: PodReport, concurrency: number) {
  const seconds = Math.max(0, next.at - from.at) / 1000;
  const most = Math.ceil(MAX_TASKS_PER_SECOND * (seconds + REPORT_DELAY_SECONDS));
  const tasks = (before = 0, after = 0): number => Math.min(most, Math.max(0, Math.floor(after) - Math.floor(before)));
  const started = tasks(from.processed, next.processed);
  const possible = track.possibleSeconds + concurrency * seconds;
  const claimed = Math.max(0, (next.figures?.busySeconds ?? 0) - (from.figures?.busySeconds ?? 0));
  const busySeconds = Math.min(claimed, possible + concurrency * REPORT_DELAY_SECONDS);
  return {
    started,
    finished: Math.min(tasks(from.figures?.finished, next.figures?.finished), started + concurrency),
    parked: tasks(from.figures?.parked, next.figures?.parked),
    busySeconds,
    possibleSeconds: next.active === 0 ? 0 : Math.max(0, possible - busySeconds),
  };
}

function addChange(activity: Activity, track: PodTrack, last: PodReport, next: PodReport, options: TrackOptions): void {
  // Counts fall when a container restarts.
  const from = next.processed < last.processed ? blankReport(last.at) : last;
  const seconds = Math.min(Math.max(0, next.at - from.at), MAX_BRIDGED_MS) / 1000;
  const slots = ({ active }: PodReport): number => Math.min(active, options.concurrency);
  const { started, finished, parked, busySeconds, possibleSeconds } = believableGrowth(
    track,
    from,
    next,
    options.concurrency,
  );
  track.possibleSeconds = possibleSeconds;
  if (started > 0) track.startedTaskAt = next.at;

  let occupied = ((slots(from) + slots(next)) / 2) * seconds;
  if (next.figures) {
    // Two samples say little of short tasks, so the guess is put right as exact times come in.
    const guess = slots(next) === 0 ? 0 : Math.max(0, track.unfinishedSeconds + occupied - busySeconds);
    occupied = busySeconds + guess - track.unfinishedSeconds;
    track.unfinishedSeconds = guess;
  }
  // A pod that is short of CPU shows free slots, yet is doing all that it can.
  const flatOut = options.saturated && started > 0 && from.processed > 0;
  activity.occupiedSeconds += flatOut ? options.concurrency * seconds : occupied;
  activity.started += started;
  activity.finished += next.figures ? finished : Math.max(0, started + slots(from) - slots(next));
  activity.parked += parked;
  activity.busySeconds += busySeconds;
}
