/** TLS material as PEM text. The server is verified unless `verify` is false. */
export interface TlsOptions {
  ca?: string | undefined;
  cert?: string | undefined;
  key?: string | undefined;
  serverName?: string | undefined;
  verify?: boolean | undefined;
  checkHostname?: boolean | undefined;
}

/** Kombu's transport options. Python's spelling (`global_keyprefix`) is accepted wherever users write them. */
export interface TransportOptions {
  /** Redis: put in front of every key and channel. */
  globalKeyprefix?: string;
  /** Redis: the priorities that have a list of their own. Default 0, 3, 6 and 9. */
  prioritySteps?: number[];
  /** Redis: what joins a queue's name to its priority step. */
  sep?: string;
  /** Redis: `round_robin` (default) serves queues in turn, `priority` in the order given, `sorted` by name. */
  queueOrderStrategy?: "round_robin" | "priority" | "sorted";
  /** Redis: seconds after which Python workers take back each other's messages. Our leases do not use it. */
  visibilityTimeout?: number;
  /** Redis: what fanout channels start with. Default true, which means `/{db}.`. */
  fanoutPrefix?: boolean | string;
  /** Redis: whether a fanout channel's name ends in the routing key. Default true. */
  fanoutPatterns?: boolean;
  /** Redis result backend: whether a chord keeps its members in order. Default true; must match the Python workers. */
  resultChordOrdered?: boolean;
  /** Sentinel: the name of the monitored master. */
  masterName?: string;
  /** Sentinel: the sentinels' own credentials. Those in the URL are for the data nodes. */
  sentinelKwargs?: { username?: string; password?: string; ssl?: boolean };
  /** RabbitMQ: create missing queues with this many priorities. */
  maxPriority?: number;
  /** RabbitMQ: the type of the queues that are created. Default `classic`. */
  queueType?: "classic" | "quorum";
  /** RabbitMQ: seconds between heartbeats. Default 10. */
  heartbeat?: number;
  /** Instead of the one in the URL, where it would need escaping. */
  username?: string;
  password?: string;
}

/** Everything needed to reach a broker or a backend. Plain data, so that it can cross to another thread. */
export interface ConnectionSettings {
  url: string;
  transportOptions?: TransportOptions | undefined;
  tls?: TlsOptions | undefined;
}

export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

/** How the process that connects wants its connections to behave. */
export interface ConnectionContext {
  log?: Logger | undefined;
  /** Set when the URL comes from someone else. File paths and Unix sockets are then refused as well. */
  untrusted?:
    | {
        /** Called with each resolved IP address, Sentinel's answers included. Throws to refuse it. */
        checkAddress(address: string): void;
        /** The connection is dropped when one reply grows past this. */
        maxReplyBytes: number;
      }
    | undefined;
}
