import type { Message as Arrival } from "amqplib";
import type { Table } from "./header-table.ts";

export const NOTE_HEADER = "x-celery-pool-note";
export const NOTE_VERSION = 1;

/** What we write on our copies of a message. It is not signed, and anyone may have written it. */
export interface Note {
  /** Where the producer sent it. */
  exchange?: string | undefined;
  routing_key?: string | undefined;
  lost?: number | undefined;
  deaths?: number | undefined;
  /** The header CC, which would make RabbitMQ send a copy to more queues. */
  cc?: string[] | undefined;
  /** The body starts with this many bytes of JSON, which hold headers and properties that were too long to write. */
  wrapped?: number | undefined;
  /** In quarantine. */
  id?: string | undefined;
  reason?: string | undefined;
  detail?: string | undefined;
  time?: string | undefined;
}

export function readNote(arrival: Arrival): Note | undefined {
  const table: Table | undefined = arrival.properties.headers?.[NOTE_HEADER];
  if (table?.version !== NOTE_VERSION) return undefined;
  const text = (value: unknown, limit = 255): string | undefined =>
    typeof value === "string" ? value.slice(0, limit) : undefined;
  return {
    exchange: text(table.exchange),
    routing_key: text(table.routing_key),
    lost: countOf(table.lost),
    deaths: countOf(table.deaths),
    cc: routingKeys(table.cc),
    wrapped: countOf(table.wrapped) || undefined,
    id: text(table.id),
    reason: text(table.reason),
    detail: text(table.detail, 1000),
    time: text(table.time),
  };
}

export function countOf(value: unknown): number {
  return typeof value === "number" && value > 0 ? Math.min(Math.floor(value), 2 ** 30) : 0;
}

export function routingKeys(value: unknown): string[] | undefined {
  return Array.isArray(value) ? value.filter((key) => typeof key === "string") : undefined;
}

// With an old x-death RabbitMQ would take a second wait in the same queue for a cycle, and drop the message.
const ADDED = /^(x-death|x-(first|last)-death-.*|x-(delivery|acquired)-count|x-celery-pool-note|B?CC)$/s;

/** The headers that a copy keeps. */
export function ownHeaders(table: Table): Table {
  return Object.fromEntries(Object.entries(table).filter(([name]) => !ADDED.test(name)));
}
