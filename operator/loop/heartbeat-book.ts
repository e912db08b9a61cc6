import type { Heartbeat } from "../../celery/events/heartbeat.ts";
import { type PodReport, REPORT_LIFE_MS } from "../scaling/observation.ts";

const MAX_NODES_IN_A_POD = 64;
const MAX_NODE_LENGTH = 512;
const MAX_PYTHON_NODES = 10_000;
/** More than a worker ever claims beyond its slots. */
const MAX_HELD_AHEAD = 10_000;

interface Page {
  askedAt: number;
  nodes: Map<string, PodReport>;
}

/** Looks a node up by its pod's name, which is the part after the `@`, with or without a domain. */
export function byHost<T>(pods: ReadonlyMap<string, T>, node: string): T | undefined {
  const host = node.slice(node.indexOf("@") + 1);
  return pods.get(host) ?? pods.get(host.split(".", 1)[0] ?? host);
}

/** The latest report of each worker. Anyone can send one, so only those from pods that were asked about are kept. */
export class HeartbeatBook {
  readonly #pages = new Map<string, Page>();
  /** When each Python worker on the broker was last heard, whoever runs it. */
  readonly #pythonNodes = new Map<string, number>();
  #sweptAt = 0;

  record({ node, offline, ...counts }: Heartbeat, at: number): void {
    if (node.length > MAX_NODE_LENGTH) return;
    this.#sweep(at);
    if (offline || counts.figures) this.#pythonNodes.delete(node);
    else if (this.#pythonNodes.size < MAX_PYTHON_NODES || this.#pythonNodes.has(node)) this.#pythonNodes.set(node, at);
    const nodes = byHost(this.#pages, node)?.nodes;
    if (nodes === undefined) return;
    if (!nodes.has(node) && nodes.size >= MAX_NODES_IN_A_POD) return;
    // Python says goodbye while it may still be finishing tasks, so the last counts stand until they are old.
    nodes.set(node, { ...counts, at });
  }

  /** The workers of a pod that were heard from lately, by node name. */
  read(pod: string, now: number): ReadonlyMap<string, PodReport> {
    this.#sweep(now);
    const page = this.#pages.get(pod) ?? { askedAt: now, nodes: new Map<string, PodReport>() };
    page.askedAt = now;
    this.#pages.set(pod, page);
    for (const [node, { at }] of page.nodes) if (now - at > REPORT_LIFE_MS) page.nodes.delete(node);
    return page.nodes;
  }

  pythonNodes(heardSince: number): string[] {
    return [...this.#pythonNodes].flatMap(([node, at]) => (at >= heardSince ? [node] : []));
  }

  #sweep(now: number): void {
    if (now - this.#sweptAt < 60_000) return;
    this.#sweptAt = now;
    for (const [pod, { askedAt }] of this.#pages) if (now - askedAt > 60_000) this.#pages.delete(pod);
    for (const [node, at] of this.#pythonNodes) if (now - at > 60_000) this.#pythonNodes.delete(node);
  }
}

/** One report for a pod, however many workers it runs, and never of more tasks than it has slots. */
export function podReport(nodes: Iterable<PodReport>, concurrency: number): PodReport | undefined {
  const reports = [...nodes];
  const [first] = reports;
  if (first === undefined) return undefined;
  const sum = (count: (report: PodReport) => number): number => reports.reduce((all, one) => all + count(one), 0);
  const figures = reports.length === 1 ? first.figures : undefined;
  return {
    at: Math.max(...reports.map(({ at }) => at)),
    active: Math.min(concurrency, Math.ceil(sum(({ active }) => active))),
    processed: Math.min(
      Number.MAX_SAFE_INTEGER,
      sum(({ processed }) => processed),
    ),
    figures: figures && { ...figures, held: Math.min(concurrency + MAX_HELD_AHEAD, Math.ceil(figures.held)) },
  };
}
