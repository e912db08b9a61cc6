import { repr } from "../serialization/repr.ts";
import { asObject, asText, type Wire, type WireObject } from "../serialization/wire.ts";

/** An error in the form that Python rebuilds and raises. */
export interface Failure {
  /** `{ exc_type, exc_message, exc_module }` */
  exception: WireObject;
  traceback: string | null;
}

// Python finds a class only in a module that it has imported. Any other name gets a class made on the spot.
const MODULES: Record<string, string> = {
  NotRegistered: "celery.exceptions",
  TaskRevokedError: "celery.exceptions",
  ChordError: "celery.exceptions",
  MaxRetriesExceededError: "celery.exceptions",
  Reject: "celery.exceptions",
  EncodeError: "kombu.exceptions",
  TimeLimitExceeded: "billiard.exceptions",
  SoftTimeLimitExceeded: "billiard.exceptions",
  WorkerLostError: "billiard.exceptions",
};

/** An error named like a Python built-in, such as `ValueError`, is raised there as that class. */
export function failure(type: string, args: Wire[], traceback: string | null = null): Failure {
  const home = Object.hasOwn(MODULES, type) ? MODULES[type] : builtInOrOurs(type);
  return { exception: { exc_type: type, exc_message: args, exc_module: home }, traceback };
}

// Python refuses a name that exists in the module and is not an exception, such as `object`.
function builtInOrOurs(type: string): string {
  return /^(?:[A-Z]\w*Error|Error|Exception)$/.test(type) ? "builtins" : "celery_pool.remote";
}

/** The parts of a stored exception. They are only text: no code is ever looked up by them. */
export function readException(exception: Wire | undefined): { type: string; module: string; args: Wire[] } {
  const fields = asObject(exception);
  const message = fields ? fields.exc_message : exception;
  const args = Array.isArray(message) ? message : message === undefined || message === null ? [] : [message];
  return { type: asText(fields?.exc_type) ?? "Exception", module: asText(fields?.exc_module) ?? "builtins", args };
}

/** Such as `ValueError('too wide')`. */
export function reprOfException(exception: Wire | undefined): string {
  const { type, args } = readException(exception);
  return `${type}(${args.map(repr).join(", ")})`;
}
