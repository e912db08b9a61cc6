// Past this, Node fires a timer at once.
const LONGEST_MS = 2 ** 31 - 1;

/** `setTimeout` for any length of time. Returns the function that cancels it. */
export function setLongTimeout(run: () => void, ms: number): () => void {
  let timer: NodeJS.Timeout;
  const wait = (left: number): void => {
    timer = left > LONGEST_MS ? setTimeout(wait, LONGEST_MS, left - LONGEST_MS) : setTimeout(run, left);
  };
  wait(ms);
  return () => clearTimeout(timer);
}
