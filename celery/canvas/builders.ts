import { ConfigError } from "../errors.ts";
import { type Flow, groupOf } from "./flow.ts";
import { type Parts, partsOf, Signature } from "./signature.ts";
import type { ArgsOf, EndOf, FirstOf, LastOf, Linked, ResultOf, ResultsOf, Typed } from "./types.ts";

/** The most members of a group, or items of a map. */
const MAX_MEMBERS = 1_000_000;
// Each message carries all later steps, so a chain's traffic grows with the square of its length.
const MAX_STEPS = 2000;

/** Runs steps one after another. Each gets the result of the one before as its first argument. */
export function chain<const Steps extends readonly Typed[]>(
  ...steps: Steps & Linked<Steps>
): Signature<ArgsOf<FirstOf<Steps>>, ResultOf<LastOf<Steps>>, EndOf<LastOf<Steps>>>;
export function chain<Step extends Typed>(steps: Iterable<Step>): Signature<ArgsOf<Step>, ResultOf<Step>, EndOf<Step>>;
export function chain(...given: unknown[]): Typed {
  const steps = partsIn(given, "chain");
  if (steps.length === 0) throw new ConfigError("A chain needs at least one step");
  return inSequence(steps);
}

/** Runs members at the same time, each with the same arguments. The result is the list of theirs. */
export function group<const Members extends readonly Typed[]>(
  ...members: Members
): Signature<ArgsOf<Members[number]>, ResultsOf<Members>, "group">;
export function group<const Members extends readonly Typed[]>(
  members: Members,
): Signature<ArgsOf<Members[number]>, ResultsOf<Members>, "group">;
export function group<Member extends Typed>(
  members: Iterable<Member>,
): Signature<ArgsOf<Member>, ResultOf<Member>[], "group">;
export function group(...given: unknown[]): Typed {
  return new Signature(inParallel(partsIn(given, "group")));
}

/** Runs the header as a group, and then the body with the list of its results. Needs a Redis result backend. */
export function chord<const Members extends readonly Typed[], Body extends Typed<[ResultsOf<Members>]>>(
  header: Members,
  body: Body,
): Signature<ArgsOf<Members[number]>, ResultOf<Body>, EndOf<Body>>;
export function chord<Header extends Typed<never, unknown, "group">, Body extends Typed<[ResultOf<Header>]>>(
  header: Header,
  body: Body,
): Signature<ArgsOf<Header>, ResultOf<Body>, EndOf<Body>>;
export function chord<Member extends Typed, Body extends Typed<[ResultOf<Member>[]]>>(
  header: Iterable<Member>,
  body: Body,
): Signature<ArgsOf<Member>, ResultOf<Body>, EndOf<Body>>;
export function chord(header: unknown, body: unknown): Typed {
  return inSequence([inParallel(partsIn([header], "chord")), partsOf(body, "chord")]);
}

/** Stops reading at the limit, since an iterable may never end. */
export function listOf(items: unknown, taker: string): unknown[] {
  if (!isIterable(items)) throw new ConfigError(`${taker} takes a list`);
  const list: unknown[] = [];
  for (const item of items) {
    if (list.push(item) > MAX_MEMBERS) {
      throw new ConfigError(`${taker} was given more than its limit of ${MAX_MEMBERS} items; send them in parts`);
    }
  }
  return list;
}

function partsIn(given: unknown[], taker: string): Parts[] {
  const signatures = given.length === 1 && isIterable(given[0]) ? listOf(given[0], taker) : given;
  return signatures.map((signature) => partsOf(signature, taker));
}

function isIterable(value: unknown): value is Iterable<unknown> {
  return typeof value === "object" && value !== null && Symbol.iterator in value;
}

function inSequence(steps: Parts[]): Typed {
  const flow: Flow = steps.flatMap((step) => step.flow);
  if (flow.length > MAX_STEPS) {
    throw new ConfigError(`A chain is over its limit of ${MAX_STEPS} steps; let one step replace itself with the rest`);
  }
  return new Signature({ flow, client: clientOf(steps) });
}

function inParallel(members: Parts[]): Parts {
  return { flow: [groupOf(members.map((member) => member.flow))], client: clientOf(members) };
}

function clientOf(parts: Parts[]): Parts["client"] {
  return parts.find((part) => part.client)?.client;
}
