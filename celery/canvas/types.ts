import type { AsyncResult } from "../client/async-result.ts";
import type { GroupResult } from "./group-result.ts";

/** Whether a workflow ends in one task or in a group. */
export type Ending = "task" | "group";
export type ResultOfSending<Result, End extends Ending> = End extends "group"
  ? GroupResult<Result>
  : AsyncResult<Result>;

/** A signature, as far as types go: the arguments that it still takes, and what it gives. */
export interface Typed<Args = never, Result = unknown, End = Ending> {
  /** Absent at run time. */
  readonly "~types": { takes: (args: Args) => void; gives: Result; end: End };
}

export type ResultOf<S extends Typed> = S["~types"]["gives"];
export type EndOf<S extends Typed> = S["~types"]["end"];
/** For several signatures, the arguments that all of them take. */
export type ArgsOf<S extends Typed> = S["~types"]["takes"] extends (args: infer Args extends unknown[]) => void
  ? Args
  : never;

export type ResultsOf<Members extends readonly Typed[]> = { -readonly [K in keyof Members]: ResultOf<Members[K]> };
export type FirstOf<Steps extends readonly Typed[]> = Steps[0];
export type LastOf<Steps extends readonly Typed[]> = Steps extends readonly [...unknown[], infer Last extends Typed]
  ? Last
  : Steps[number];

/** What each step of a chain has to be, given the step before it. */
export type Linked<Steps extends readonly Typed[]> = {
  [K in keyof Steps]: K extends keyof [never, ...Steps] & `${number}`
    ? K extends "0"
      ? unknown
      : Typed<[ResultOf<Extract<[never, ...Steps][K], Typed>>]>
    : unknown;
};

/** A signature's own arguments come last. These are the lists that may go in front; `never` if there is none. */
export type Missing<Args extends unknown[], Given extends unknown[]> = Given extends []
  ? Args
  : Before<Args, Given, []>;

type Before<Args extends unknown[], Given extends unknown[], Front extends unknown[]> =
  | ([...Front, ...Given] extends Args ? Front : never)
  | (Front["length"] extends 12 ? never : Before<Args, Given, [...Front, Args[Front["length"]]]>);

/** Shows a wrong call as the mismatch between what was given and the parameters. */
export type Fitting<Args extends unknown[], Given extends unknown[]> = [Missing<Args, Given>] extends [never]
  ? Args
  : unknown;

/** For a task with `params`: what may arrive by position, for the parameters that were not given by name. */
export type Unnamed<Params, Given extends keyof Params> = [RequiredNames<Omit<Params, Given>>] extends [never]
  ? [] | [Params[Exclude<keyof Params, Given>]]
  : [Params[RequiredNames<Omit<Params, Given>> & keyof Params], ...unknown[]];

type RequiredNames<T> = { [K in keyof T]-?: undefined extends T[K] ? never : K }[keyof T];
