import { createHash } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { ConfigError } from "../../celery/errors.ts";
import { CACHE } from "../setup/paths.ts";
import { run, step, succeeds } from "./run.ts";

const MODULES = ["kubernetes", "etcd", "helm"] as const;
type Module = (typeof MODULES)[number];

/** The path of every Go program that the cluster needs, by name. Builds those that the cache lacks. */
export async function buildPrograms(): Promise<Map<string, string>> {
  const programs = new Map<string, string>();
  for (const module of MODULES) {
    const folder = await buildModule(module);
    // Go names a program after its package, and etcd's is called "server".
    for (const file of readdirSync(folder)) programs.set(file === "server" ? "etcd" : file, join(folder, file));
  }
  return programs;
}

async function buildModule(module: Module): Promise<string> {
  const source = join(import.meta.dirname, "tools", module);
  const goMod = readFileSync(join(source, "go.mod"), "utf8");
  const goSum = readFileSync(join(source, "go.sum"), "utf8");
  const key = createHash("sha256").update(goMod).update(goSum).digest("hex").slice(0, 16);
  const folder = join(CACHE, "programs", `${module}-${key}`);
  if (existsSync(folder)) return folder;

  if (!(await succeeds(["go", "version"]))) {
    const version = /^go (\S+)/m.exec(goMod)?.[1];
    throw new ConfigError(`The test cluster is built from source. Install Go ${version} or later: https://go.dev/dl/`);
  }
  mkdirSync(join(CACHE, "programs"), { recursive: true });
  const draft = mkdtempSync(`${folder}.draft-`);
  try {
    await step(`Building ${module} into ${folder} (once; this takes minutes)`, () =>
      run(["go", "build", "-o", `${draft}/`, "-ldflags", linkerFlags(goMod), "tool"], {
        cwd: source,
        env: { CGO_ENABLED: "0" },
      }),
    );
    // Someone else may have finished the same build meanwhile.
    if (!existsSync(folder)) renameSync(draft, folder);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}

/** Without these Kubernetes reports v0.0.0, which Helm and the kubelet refuse. */
function linkerFlags(goMod: string): string {
  const match = /k8s\.io\/kubernetes (v(\d+)\.(\d+)\.\d+)/.exec(goMod);
  if (!match) return "-s -w";
  const [, version, major, minor] = match;
  const name = "k8s.io/component-base/version";
  return `-s -w -X ${name}.gitVersion=${version} -X ${name}.gitMajor=${major} -X ${name}.gitMinor=${minor}`;
}
