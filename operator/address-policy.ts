import { BlockList, isIP } from "node:net";
import { ConfigError } from "../celery/errors.ts";

/** Link-local ranges, where clouds serve a node's credentials, and the few such services that lie outside them. */
const ALWAYS_REFUSED = [
  "169.254.0.0/16",
  "fe80::/10",
  "fd00:ec2::/32",
  "fd20:ce::254",
  "100.100.100.200",
  "64:ff9b::a9fe:0/112",
];

export interface Networks {
  /** When there are any, a broker must be in one of them. */
  allow: string[];
  deny: string[];
}

/** A pool's owner chooses the address that the operator connects to. This returns the check, which throws to refuse. */
export function addressPolicy({ allow, deny }: Networks): (address: string) => void {
  const allowed = blockList(allow, "--allow-network");
  const denied = blockList([...ALWAYS_REFUSED, ...deny], "--deny-network");
  return (written) => {
    const [address = ""] = written.split("%", 1);
    const family = familyOf(address);
    if (family && !denied.check(address, family) && (allow.length === 0 || allowed.check(address, family))) return;
    throw new ConfigError(
      "the operator's address policy refuses that address; use another, or ask who runs the operator",
    );
  };
}

function familyOf(address: string): "ipv4" | "ipv6" | undefined {
  return isIP(address) === 0 ? undefined : isIP(address) === 4 ? "ipv4" : "ipv6";
}

function blockList(networks: string[], flag: string): BlockList {
  const list = new BlockList();
  for (const network of networks) {
    const [, address = "", bits] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(network) ?? [];
    const family = familyOf(address);
    const most = family === "ipv4" ? 32 : 128;
    if (family === undefined || Number(bits ?? most) > most) {
      throw new ConfigError(`${flag} is "${network}", which is not a network; write it like 10.0.0.0/8 or fd00::/8`);
    }
    list.addSubnet(address, Number(bits ?? most), family);
  }
  return list;
}
