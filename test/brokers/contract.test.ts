// What every broker promises, as celery/brokers/broker.ts states it, against the real servers.
import { describe } from "vitest";
import { brokers } from "../support/brokers.ts";
import { claiming } from "./contract/claiming.ts";
import { outages } from "./contract/outages.ts";
import { routing } from "./contract/routing.ts";
import { settingAside } from "./contract/setting-aside.ts";

describe.concurrent.each(brokers)("on $name", (server) => {
  describe("claiming", () => claiming(server));
  describe("parking and quarantine", () => settingAside(server));
  describe("routing", () => routing(server));
  describe("outages", () => outages(server));
});
