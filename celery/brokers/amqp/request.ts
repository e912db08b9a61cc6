import { within } from "../../connection/deadline.ts";
import type { Link } from "../../connection/link.ts";
import { CeleryError, ConnectionError, messageOf } from "../../errors.ts";
import { codeOf } from "./errands.ts";
import type { Session } from "./session.ts";
import { explainRefusal } from "./topology.ts";

const TIMEOUT_MS = 10_000;

/** Runs a job of any length on the link's connection, and turns the driver's failures into ours. */
export async function onSession<T>(link: Link<Session>, job: (session: Session) => Promise<T>): Promise<T> {
  const session = await link.get(TIMEOUT_MS);
  try {
    return await job(session);
  } catch (thrown) {
    const error = explainRefusal(thrown);
    if (error instanceof CeleryError || (!session.ended && codeOf(error) === undefined)) throw error;
    throw new ConnectionError(`A request to RabbitMQ failed (${messageOf(error)}); try again`, { cause: error });
  }
}

/** The same for a job that should take a moment. */
export function ask<T>(link: Link<Session>, job: (session: Session) => Promise<T>): Promise<T> {
  return within(onSession(link, job), TIMEOUT_MS, () =>
    link.current ? new ConnectionError(`RabbitMQ did not answer within ${TIMEOUT_MS / 1000} s`) : link.failure(),
  );
}
