import type { Exchange } from "../brokers/broker.ts";

/** Every worker hears every command, and checks for itself whether it is meant. */
export const COMMAND_EXCHANGE: Exchange = { name: "celery.pidbox", type: "fanout", durable: false };
export const REPLY_EXCHANGE: Exchange = { name: "reply.celery.pidbox", type: "direct", durable: false };
export const PIDBOX_TTL_MS = 300_000;
