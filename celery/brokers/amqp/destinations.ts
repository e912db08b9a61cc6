import type { Route } from "../broker.ts";
import { stagesFor, stagesNeeded } from "./delay-stages.ts";
import { checkShortText, delayExchange, quarantineQueue, resumeQueue } from "./names.ts";
import { queueAddress } from "./outlet.ts";
import type { Destination } from "./publisher.ts";

export function toRoute(route: Route): Destination {
  const { routingKey, queue } = route;
  const exchange = route.exchange?.name ?? "";
  checkShortText(exchange, "The exchange's name");
  checkShortText(routingKey, "The routing key");
  return {
    declare: (topology) => topology.route(route),
    address: () => ({ exchange, routingKey }),
    certain: queue !== undefined && (exchange !== "" || queue === routingKey),
  };
}

export function toWorkQueue(queue: string): Destination {
  return toRoute({ routingKey: queue, queue });
}

export function toResume(queue: string): Destination {
  return toDelay(queue, 0);
}

export function toDelay(queue: string, dueAt: number): Destination {
  return {
    declare: (topology) => topology.stages(queue, stagesNeeded(dueAt - Date.now())),
    address: () => {
      const stages = stagesFor(dueAt - Date.now());
      if (stages.length === 0) return queueAddress(resumeQueue(queue));
      return { exchange: delayExchange(queue), routingKey: stages.map(({ name }) => name).join(".") };
    },
    certain: true,
  };
}

export function toQuarantine(queue: string): Destination {
  return {
    declare: (topology) => topology.quarantine(queue),
    address: () => queueAddress(quarantineQueue(queue)),
    certain: true,
  };
}
