import type { Wire } from "../serialization/wire.ts";

/** How one member of a chord's header ended. */
export interface ChordPart {
  id: string;
  /** SUCCESS, FAILURE or REVOKED. */
  state: string;
  result: Wire;
}

/** What a finished header left in the backend. */
export interface ChordParts {
  /** In the header's order. */
  parts: ChordPart[];
  /** The header's result tuple, if it was saved because it holds groups. */
  saved: Wire | undefined;
}

/** Sends or fails a chord's body. `read` throws a DecodeError if the backend holds something else than parts. */
export type ChordFinisher = (read: () => ChordParts) => Promise<void>;

/** Chords and saved groups. Every call may be repeated. */
export interface WorkflowStore {
  /** Called before the header is sent. `size` counts the parts to come. */
  openChord(groupId: string, size: number): Promise<void>;
  /**
   * Counts a part, once. If the header is then complete, one caller at a time runs `finish`, until one succeeds;
   * the others wait for that, since it may die.
   */
  addChordPart(groupId: string, index: number | undefined, part: ChordPart, finish: ChordFinisher): Promise<void>;
  saveGroup(groupId: string, tuple: Wire): Promise<void>;
  restoreGroup(groupId: string): Promise<Wire | undefined>;
  deleteGroup(groupId: string): Promise<void>;
}
