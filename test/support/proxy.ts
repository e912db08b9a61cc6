import { openProxy } from "../../scripts/services/proxy.ts";
import { cleanUp } from "./cleanup.ts";

/** A TCP proxy in front of the loopback server at `targetUrl`, which is closed afterwards. */
export async function startProxy(targetUrl: string) {
  const proxy = await openProxy(targetUrl);
  cleanUp(proxy.close);
  return proxy;
}
