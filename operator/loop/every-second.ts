const PERIOD_MS = 1000;
const BEATS = 10;
let started = 0;

/**
 * Runs `work` now and then once a second, never twice at once, until the function that it returns is called and awaited.
 * Callers are spread over ten beats in the second: those on one beat share their writes to a broker's socket.
 */
export function everySecond(work: () => Promise<void>, onError: (error: unknown) => void): () => Promise<void> {
  const offset = (started++ % BEATS) * (PERIOD_MS / BEATS);
  let stopped = false;
  let timer: NodeJS.Timeout | undefined;
  let running: Promise<void>;
  const run = (): void => {
    const began = performance.now();
    running = work()
      .catch(onError)
      .then(() => {
        if (stopped) return;
        // A timer may fire a little early, and must not then take the same beat again.
        const next = Math.ceil((began + PERIOD_MS / 4 - offset) / PERIOD_MS) * PERIOD_MS + offset;
        timer = setTimeout(run, Math.max(0, next - performance.now()));
      });
  };
  run();
  return () => {
    stopped = true;
    clearTimeout(timer);
    return running;
  };
}
