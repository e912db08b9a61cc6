import type { Broker } from "../../celery/brokers/broker.ts";
import { openBroker } from "../../celery/brokers/open.ts";
import { type RabbitMqServer, startRabbitMq } from "../services/rabbitmq.ts";
import { startRedis } from "../services/redis.ts";
import type { Service } from "../services/service.ts";
import { QUEUE, WORKERS } from "./plan.ts";

export type BrokerName = "redis" | "rabbitmq";

interface Worker {
  seat: number;
  node: string;
}

/** The servers of one run. */
export interface Stage {
  /** The one to kill. On Redis it stores the results too. */
  server: Service;
  url: string;
  backendUrl: string;
  /** The broker's URL for the worker in this seat. */
  urlFor(seat: number): string;
  /** How many unacknowledged messages the broker says that one worker has, or all of them. */
  held(worker?: Worker): Promise<number>;
  /** Messages that are ready, parked or held. */
  left(): Promise<number>;
  quarantined(): Promise<number>;
  stop(): Promise<void>;
}

export async function setStage(name: BrokerName): Promise<Stage> {
  const redis = await startRedis({ durable: true });
  const rabbit = name === "rabbitmq" ? await startRabbitMq() : undefined;
  const server = rabbit ?? redis;
  const observer = openBroker({ url: server.url });
  if (rabbit) await addUsers(rabbit);
  const held: Stage["held"] = (worker) => (rabbit ? unacknowledged(rabbit, worker) : leased(observer, worker));
  return {
    server,
    url: server.url,
    backendUrl: redis.url,
    urlFor: (seat) => server.url.replace("guest:", `seat${seat}:`),
    held,
    async left() {
      const { ready, scheduled } = await observer.measure(QUEUE);
      return ready + scheduled + (await held());
    },
    quarantined: async () => (await observer.measure(QUEUE)).quarantined,
    async stop() {
      await observer.close();
      await Promise.all([redis.stop(), rabbit?.stop()]);
    },
  };
}

async function leased(broker: Broker, worker?: Worker): Promise<number> {
  const { holders = [] } = await broker.measure(QUEUE);
  const theirs = holders.filter(({ node }) => worker === undefined || node === worker.node);
  return theirs.reduce((sum, { held }) => sum + held, 0);
}

// RabbitMQ counts by channel, and a user for each seat says whose channel it is.
async function addUsers(rabbit: RabbitMqServer): Promise<void> {
  await rabbit.ctl(
    "eval",
    `[begin User = list_to_binary("seat" ++ integer_to_list(Seat)),
        rabbit_auth_backend_internal:add_user(User, <<"guest">>, <<"guest">>),
        rabbit_auth_backend_internal:set_permissions(User, <<"/">>, <<".*">>, <<".*">>, <<".*">>, <<"guest">>)
      end || Seat <- lists:seq(0, ${WORKERS - 1})].`,
  );
}

async function unacknowledged(rabbit: RabbitMqServer, worker?: Worker): Promise<number> {
  const table = await rabbit.ctl("list_channels", "--no-table-headers", "user", "messages_unacknowledged");
  const rows = table.split("\n").map((line) => line.split("\t"));
  const theirs = rows.filter(([user]) => user?.startsWith(`seat${worker?.seat ?? ""}`));
  return theirs.reduce((sum, [, count]) => sum + Number(count), 0);
}
