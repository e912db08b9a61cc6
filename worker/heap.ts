import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";

const CHECK_MS = 1000;
/** What Node 20 allows. Later versions go on doubling it for as long as tasks keep coming. */
const MAX_YOUNG_BYTES = 32 << 20;

/**
 * V8 sizes its heaps by the machine, and under load would take over 100 MB more than this allows, for little gain.
 * Nothing is set at once: after a flag has changed, V8 refuses the compiled code that Node ships, and a start is slower.
 */
export function restrainHeaps(): void {
  setTimeout(() => setFlagsFromString("--heap-growing-percent=100"), CHECK_MS).unref();
  const watch = setInterval(() => {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space");
    if ((young?.space_size ?? 0) < MAX_YOUNG_BYTES) return;
    setFlagsFromString("--semi-space-growth-factor=1");
    clearInterval(watch);
  }, CHECK_MS).unref();
}
