import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { ConfigError } from "../../celery/errors.ts";
import { CONTAINERD_SOCKET, LIVE } from "./layout.ts";
import { type Command, run, succeeds } from "./run.ts";

/** Where the Node base image looks for certificate authorities while npm runs in it. */
export const BUILD_CA_FILE = "/etc/ssl/certs/ca-certificates.crt";

/** Clusters share buildah's store and may move each other's tags, so an image is known by its id. */
export interface Image {
  name: string;
  id: string;
}

/** Runs buildah without a container runtime. */
export function buildah(...args: string[]): Promise<string> {
  return run(onHostNetwork(["buildah", ...args]), { env: { BUILDAH_ISOLATION: "chroot" } });
}

/** A command that installs packages must step out of the cluster's network, which leads nowhere. */
export function onHostNetwork(command: Command): Command {
  const network = process.env.CELERY_POOL_HOST_NETWORK;
  return network ? ["nsenter", `--net=${network}`, ...command] : command;
}

export interface BuildOptions {
  /** A full name such as `localhost/tasks:test`. */
  name: string;
  context: string;
  target?: string;
  args?: Record<string, string>;
}

/** Builds a Dockerfile from images that are already in the store. Unchanged steps come from its cache. */
export async function buildImage({ name, context, target, args = {} }: BuildOptions): Promise<Image> {
  const npmCache = join(homedir(), ".npm");
  mkdirSync(npmCache, { recursive: true });
  return withScratchFile(async (idFile) => {
    await buildah(
      "build",
      "--layers",
      "--pull-never",
      "--format=docker",
      `--volume=${npmCache}:/root/.npm`,
      `--volume=${BUILD_CA_FILE}:${BUILD_CA_FILE}:ro`,
      `--tag=${name}`,
      `--iidfile=${idFile}`,
      ...(target ? [`--target=${target}`] : []),
      ...Object.entries(args).map(([key, value]) => `--build-arg=${key}=${value}`),
      context,
    );
    return { name, id: readFileSync(idFile, "utf8").replace("sha256:", "") };
  });
}

/** The image of that name in buildah's store, which Podman shares. */
export async function findImage(name: string): Promise<Image | undefined> {
  const id = await buildah("inspect", "--type=image", "--format={{.FromImageID}}", name).catch(() => undefined);
  return id === undefined ? undefined : { name, id: id.trim() };
}

/** Gives the node an image from buildah's store, unless it has it. */
export async function loadImage({ name, id }: Image): Promise<void> {
  // Each row is a name, a type and a digest; the node also names every image by its id.
  const rows = (await ctr("images", "list")).split("\n").map((row) => row.split(/\s+/));
  const digestOf = (reference: string): string | undefined => rows.find((row) => row[0] === reference)?.[2];
  if (digestOf(name) !== undefined && digestOf(name) === digestOf(`sha256:${id}`)) return;
  await withScratchFile(async (archive) => {
    await buildah("push", "--quiet", id, `docker-archive:${archive}:${name}`);
    await ctr("images", "import", archive);
  });
}

/** Gives the node an archive that `docker save` wrote, or an image that buildah, Podman or Docker holds. */
export async function loadFromAnywhere(source: string): Promise<void> {
  const stored = await findImage(source);
  if (stored) return loadImage(stored);
  if (existsSync(source)) return void (await ctr("images", "import", source));
  await withScratchFile(async (archive) => {
    if (!(await succeeds(["docker", "save", "--output", archive, source]))) {
      throw new ConfigError(`"${source}" is not a file, nor an image in buildah, Podman or Docker. Build it first.`);
    }
    await ctr("images", "import", archive);
  });
}

async function withScratchFile<T>(work: (path: string) => Promise<T>): Promise<T> {
  const path = join(LIVE, randomUUID());
  try {
    return await work(path);
  } finally {
    rmSync(path, { force: true });
  }
}

function ctr(...args: string[]): Promise<string> {
  return run(["ctr", "--address", CONTAINERD_SOCKET, "--namespace", "k8s.io", ...args]);
}
