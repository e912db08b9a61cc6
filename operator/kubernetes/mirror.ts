import { setTimeout as sleep } from "node:timers/promises";
import type { KubernetesListObject, KubernetesObject, Watch } from "@kubernetes/client-node";
import { messageOf } from "../../celery/errors.ts";
import type { Log } from "../../celery/log.ts";
import { type Api, ApiError, pathOf, type Resource } from "./api.ts";

const MAX_PAUSE_MS = 4000;
/** Under the 30 s of silence after which the library gives a watch up. The server sends a bookmark before it ends one. */
const WATCH_SECONDS = 25;

export interface MirrorSource {
  api: Api;
  watch: Watch;
  log: Log;
}

export interface MirrorOptions<Raw, T> {
  resource: Resource;
  namespace: string | undefined;
  labelSelector?: string;
  /** What to keep of an object, and the group to file it under. Undefined leaves it out. */
  keep(object: Raw): { group: string; value: T } | undefined;
}

/**
 * A copy in memory of some objects, kept fresh by a watch. The library's informer stops for good at the first
 * error and holds whole objects; this lists again after any failure, for ever, and holds only what is needed.
 */
export class Mirror<Raw extends KubernetesObject, T> {
  /** True once the first list has arrived. */
  synced = false;

  readonly #source: MirrorSource;
  readonly #options: MirrorOptions<Raw, T>;
  readonly #stopped = new AbortController();
  #index = new Index<T>();

  constructor(source: MirrorSource, options: MirrorOptions<Raw, T>) {
    this.#source = source;
    this.#options = options;
    void this.#run();
  }

  group(name: string): T[] {
    return [...(this.#index.groups.get(name)?.values() ?? [])];
  }

  all(): T[] {
    return [...this.#index.groups.values()].flatMap((group) => [...group.values()]);
  }

  stop(): void {
    this.#stopped.abort();
  }

  async #run(): Promise<void> {
    const { resource, namespace } = this.#options;
    const { signal } = this.#stopped;
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        let version: string | undefined = await this.#list();
        while (version !== undefined && !signal.aborted) {
          // A server that ends each watch at once must not be asked in a tight loop.
          [version] = await Promise.all([this.#follow(version), sleep(500)]);
          failures = 0;
        }
      } catch (error) {
        const missing = error instanceof ApiError && error.status === 404;
        const cause = missing ? "it is not installed; apply crds/ or install the chart" : messageOf(error);
        if (failures % 15 === 0 && !signal.aborted)
          this.#source.log.warn({ resource, namespace, cause }, "cannot watch; still trying");
        const pause = Math.min(MAX_PAUSE_MS, 250 * 2 ** failures) * (1 - Math.random() / 2);
        await sleep(pause, undefined, { signal }).catch(() => {});
      }
    }
  }

  async #list(): Promise<string> {
    const { resource, namespace, labelSelector = "", keep } = this.#options;
    const index = new Index<T>();
    let page: KubernetesListObject<Raw> | undefined;
    do {
      const next = (page?.metadata as { continue?: string } | undefined)?.continue ?? "";
      page = await this.#source.api.get<KubernetesListObject<Raw>>(pathOf(resource, namespace), {
        labelSelector,
        limit: "250",
        continue: next,
      });
      for (const object of page.items) index.set(object, keep(object));
    } while ((page.metadata as { continue?: string }).continue);
    this.#index = index;
    this.synced = true;
    return page.metadata?.resourceVersion ?? "";
  }

  /** Resolves with the version to go on from, or undefined when the server no longer has it. */
  async #follow(from: string): Promise<string | undefined> {
    const { resource, namespace, labelSelector, keep } = this.#options;
    const { signal } = this.#stopped;
    let version: string | undefined = from;
    const onEvent = (type: string, object: Raw): void => {
      if (version === undefined) return;
      version = type === "ERROR" ? undefined : object.metadata?.resourceVersion;
      if (type === "ERROR" || type === "BOOKMARK") return;
      this.#index.set(object, type === "DELETED" ? undefined : keep(object));
    };
    let end: (error: unknown) => void = () => {};
    const ended = new Promise<unknown>((resolve) => {
      end = resolve;
    });
    const query = { labelSelector, resourceVersion: from, allowWatchBookmarks: true, timeoutSeconds: WATCH_SECONDS };
    const request = await this.#source.watch.watch(pathOf(resource, namespace), query, onEvent, end);
    const abort = (): void => request.abort();
    signal.addEventListener("abort", abort);
    if (signal.aborted) abort();
    const error = await ended;
    signal.removeEventListener("abort", abort);
    if (error) throw error;
    return version;
  }
}

class Index<T> {
  readonly groups = new Map<string, Map<string, T>>();
  readonly #groupOf = new Map<string, string>();

  set({ metadata }: KubernetesObject, kept: { group: string; value: T } | undefined): void {
    const key = `${metadata?.namespace}/${metadata?.name}`;
    const before = this.#groupOf.get(key);
    if (before !== undefined && before !== kept?.group) {
      this.#groupOf.delete(key);
      this.groups.get(before)?.delete(key);
      if (this.groups.get(before)?.size === 0) this.groups.delete(before);
    }
    if (kept === undefined) return;
    this.#groupOf.set(key, kept.group);
    this.groups.set(kept.group, (this.groups.get(kept.group) ?? new Map<string, T>()).set(key, kept.value));
  }
}
