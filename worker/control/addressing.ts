import { runInNewContext } from "node:vm";
import { asList, asText, type WireObject } from "../../celery/serialization/wire.ts";

const MAX_PATTERN_LENGTH = 1024;
const MATCH_TIMEOUT_MS = 250;
const REST_MS = 10_000;

/** Decides, as Kombu does, whether a command is meant for this node. */
export class Addressing {
  readonly #node: string;
  #restUntil = 0;

  constructor(node: string) {
    this.#node = node;
  }

  isMeant(command: WireObject, verified: boolean): boolean {
    const destination = asList(command.destination) ?? (command.destination ? [command.destination] : []);
    if (destination.length > 0) return destination.includes(this.#node);
    const [pattern, matcher] = [asText(command.pattern), asText(command.matcher)];
    if (pattern === undefined || matcher === undefined) return true;
    if (pattern.length > MAX_PATTERN_LENGTH || (matcher !== "glob" && matcher !== "pcre")) return false;
    if (!verified && Date.now() < this.#restUntil) return false;
    return this.#matches(matcher === "glob" ? globToSource(pattern) : pattern);
  }

  // Anyone may send a pattern, and a crafted one backtracks for years. Only a script can be interrupted.
  #matches(source: string): boolean {
    try {
      const names = { pattern: new RegExp(`^(?:${source})`, "s"), node: this.#node };
      return runInNewContext("pattern.test(node)", names, { timeout: MATCH_TIMEOUT_MS });
    } catch (error) {
      if (!(error instanceof SyntaxError)) this.#restUntil = Date.now() + REST_MS;
      return false;
    }
  }
}

/** Python's fnmatch: `*`, `?`, `[abc]` and `[!abc]`. */
function globToSource(glob: string): string {
  const source = glob.replace(/\*+|\[!?[^\]\\]+\]|\W/g, (part) => {
    if (part.startsWith("*")) return ".*";
    if (part.length > 1) return part.replace(/^\[\^/, "[\\^").replace(/^\[!/, "[^");
    return part === "?" ? "." : `\\${part}`;
  });
  return `${source}$`;
}
