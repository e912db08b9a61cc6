import { distance } from "fastest-levenshtein";
import { ConfigError } from "../errors.ts";

/** The known name that `name` is most likely a slip for, if any is close. */
export function nearestName(name: string, known: Iterable<string>): string | undefined {
  const plain = (text: string): string => text.slice(0, 200).toLowerCase().replaceAll(/[_-]/g, "");
  let best: string | undefined;
  let bestDistance = Math.max(2, Math.floor(name.length / 3)) + 1;
  for (const candidate of known) {
    const apart = distance(plain(name), plain(candidate));
    if (apart < bestDistance) [best, bestDistance] = [candidate, apart];
  }
  return best;
}

/** The second half of an error about an unknown name. */
export function suggestName(name: string, known: readonly string[]): string {
  const nearest = nearestName(name, known);
  return nearest === undefined ? `use one of ${known.join(", ")}` : `did you mean "${nearest}"?`;
}

/** A mistyped option would otherwise be ignored in silence. */
export function refuseUnknownKeys(options: object, known: readonly string[], subject: string): void {
  for (const key of Object.keys(options)) {
    if (!known.includes(key)) throw new ConfigError(`${subject} has no option "${key}"; ${suggestName(key, known)}`);
  }
}
