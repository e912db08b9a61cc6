import { secretUses } from "../pool/connection.ts";
import { GROUP } from "../pool/pool.ts";
import type { DeploymentView } from "./objects.ts";
import type { Scene } from "./scene.ts";

/** On the Deployment, the versions last seen. On its pods, those of the last change that mattered to them. */
export const SECRET_VERSIONS = `${GROUP}/secret-versions`;

export function secretVersions({ secrets }: Pick<Scene, "secrets">): string {
  return [...secrets]
    .map(([name, { version }]) => `${name}@${version}`)
    .sort()
    .join();
}

/**
 * Rolls a pool's pods when a value that they use changes in a Secret. Annotations name only resource versions, since a
 * hash would let a weak password be guessed; the values themselves are compared here, in memory.
 */
export class SecretStamps {
  /** By versions: those that the Deployment is marked with, and the latest. */
  readonly #values = new Map<string, string>();

  stamps(scene: Scene, live: DeploymentView | undefined): { deployment: string; pods: string } {
    const seen = live?.annotations[SECRET_VERSIONS] ?? "";
    const rolled = live?.spec?.template.metadata?.annotations?.[SECRET_VERSIONS] ?? "";
    const uses = secretUses(scene.spec);
    // New pods could not start without the Secret, and the old ones still have what it held.
    if (uses.some(({ name }) => !scene.secrets.has(name))) return { deployment: seen, pods: rolled };

    const versions = secretVersions(scene);
    const values = JSON.stringify(
      uses.map(({ name, keys }) =>
        Object.entries(scene.secrets.get(name)?.data ?? {})
          .filter(([key]) => keys?.includes(key) ?? true)
          .map(([key, value]) => [key, value.toString("base64")]),
      ),
    );
    this.#values.set(versions, values);
    for (const old of this.#values.keys()) if (old !== seen && old !== versions) this.#values.delete(old);
    const same = live !== undefined && this.#values.get(seen) === values;
    return { deployment: versions, pods: same ? rolled : versions };
  }
}
