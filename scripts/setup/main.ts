// The second stage of set-up: `node scripts/setup.mjs PURPOSE` makes sure of everything that PURPOSE needs.
import { ConfigError } from "../../celery/errors.ts";
import { ensureBuild } from "./build.ts";
import { CELERY_VERSIONS, ensurePython } from "./python.ts";
import { CHROMIUM, ensureSystemPackages, GIT, GO, OPENSSL, PROMETHEUS, RABBITMQ, REDIS } from "./system-packages.ts";

const PURPOSES: Record<string, () => void> = {
  packages() {},
  build: ensureBuild,
  demo() {
    ensureSystemPackages([REDIS]);
    ensurePython();
    ensureBuild();
  },
  bench() {
    ensureSystemPackages([REDIS, RABBITMQ]);
    ensurePython();
    ensureBuild();
  },
  chaos() {
    ensureSystemPackages([REDIS, RABBITMQ]);
    ensureBuild();
  },
  interop() {
    ensureSystemPackages([REDIS, RABBITMQ, CHROMIUM, GO]);
    for (const version of CELERY_VERSIONS) ensurePython(version);
    ensureBuild();
  },
  test() {
    ensureSystemPackages([REDIS, RABBITMQ, PROMETHEUS, OPENSSL, GIT]);
    for (const version of CELERY_VERSIONS) ensurePython(version);
    ensureBuild();
  },
};

try {
  const setUp = PURPOSES[process.argv[2] ?? "test"];
  if (!setUp) throw new ConfigError(`Usage: node scripts/setup.mjs [${Object.keys(PURPOSES).join("|")}]`);
  setUp();
} catch (error) {
  if (!(error instanceof ConfigError)) throw error;
  console.error(error.message);
  process.exitCode = 2;
}
