import { z } from "zod";
import type { WorkerSpec } from "../pool/spec.ts";
import type { Entries, Manifest } from "./manifest.ts";

const source = z.object({ name: z.string(), key: z.string().optional(), optional: z.boolean().optional() }).optional();
const valueFrom = z.object({ secretKeyRef: source, configMapKeyRef: source }).catch({});
const envFrom = z.object({ prefix: z.string().optional(), secretRef: source, configMapRef: source }).catch({});

/** `worker.env` and `worker.envFrom`, as far as the manifest's file holds them. The rest is left to `inherited`. */
export function workerVariables(
  worker: WorkerSpec,
  { secrets, configMaps }: Manifest,
  inherited: NodeJS.ProcessEnv,
  warn: (message: string) => void,
): Record<string, string> {
  const find = (secret: { name: string } | undefined, map: { name: string } | undefined): Entries | undefined =>
    secret ? secrets.get(secret.name) : map && configMaps.get(map.name);
  const variables = new Map<string, string>();

  for (const item of worker.envFrom ?? []) {
    const { prefix = "", secretRef, configMapRef } = envFrom.parse(item);
    const entries = find(secretRef, configMapRef);
    const wanted = secretRef ?? configMapRef;
    if (wanted && !entries && !wanted.optional) {
      warn(`worker.envFrom names "${wanted.name}", which the file does not hold; workers get this shell's variables.`);
    }
    for (const [key, bytes] of Object.entries(entries ?? {})) variables.set(prefix + key, bytes.toString());
  }

  for (const { name, value = "", valueFrom: from } of worker.env ?? []) {
    const { secretKeyRef, configMapKeyRef } = valueFrom.parse(from);
    const wanted = secretKeyRef ?? configMapKeyRef;
    const found = from
      ? find(secretKeyRef, configMapKeyRef)?.[wanted?.key ?? ""]?.toString()
      : expand(value, variables);
    if (found !== undefined) variables.set(name, found);
    else if (inherited[name] === undefined && !wanted?.optional) {
      warn(`worker.env takes ${name} from something that the file does not hold; set it in this shell.`);
    }
  }
  return Object.fromEntries(variables);
}

/** As the kubelet does: `$(NAME)` is an earlier variable, and `$$` is a dollar sign. */
function expand(value: string, earlier: Map<string, string>): string {
  return value.replaceAll(/\$\$|\$\(([^)]*)\)/g, (text, name) =>
    name === undefined ? "$" : (earlier.get(name) ?? text),
  );
}
