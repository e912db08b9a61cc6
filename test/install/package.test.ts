import { cpSync, existsSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import manifest from "../../package.json" with { type: "json" };
import { ROOT } from "../../scripts/setup/paths.ts";
import { tempDir } from "../support/scratch.ts";
import { pack, USERS } from "./user.ts";

const EXAMPLE = join(ROOT, "examples/typescript-pool");
const TYPED_CLIENT = `
import { statement } from "./tasks.ts";
export const total: number = (await (await statement.delay("ada", [1])).get()).totalCents;
// @ts-expect-error: the second argument is a list
await statement.delay("ada", 1);
// @ts-expect-error: the result is no string
export const text: string = await (await statement.delay("ada", [1])).get();
`;

const sources: Record<string, string> = {};

/** A repository of the working tree as it is, since a git URL to the checkout would miss what is not committed. */
async function repository(): Promise<string> {
  const folder = tempDir();
  const paths = (await USERS[0].type(ROOT, "git ls-files -z --cached --others --exclude-standard")).split("\0");
  for (const path of paths) if (path && existsSync(join(ROOT, path))) cpSync(join(ROOT, path), join(folder, path));
  await USERS[0].type(
    folder,
    "git init -q; git add -A; git -c user.name=test -c user.email=test@example.com commit -qm test",
  );
  return `git+file://${folder}`;
}

beforeAll(async () => {
  [sources.tarball, sources.git] = await Promise.all([pack(), repository()]);
});

const cases = USERS.flatMap((user) => ["tarball", "git"].map((source) => ({ user, source, node: user.node })));

describe.concurrent.each(cases)("installed from $source on Node $node", ({ user, source }) => {
  let project: string;

  beforeAll(async () => {
    project = tempDir({ "package.json": '{ "private": true, "type": "module" }' });
    await user.type(project, `npm install '${sources[source]}'`);
    for (const file of ["tasks.ts", "pool.yaml"]) cpSync(join(EXAMPLE, file), join(project, file));
  });

  test("it brings no sources or tests, and its command line answers", async () => {
    const contents = readdirSync(join(project, "node_modules/celery-pool")).filter((name) => name !== "README.md");
    expect(contents.sort()).toEqual(["LICENSE", "dist", "package.json", "templates"]);
    expect((await user.type(project, "npx --no celery-pool -- --version")).trim()).toBe(manifest.version);
  });

  test("its imports are typed", async () => {
    writeFileSync(join(project, "client.ts"), TYPED_CLIENT);
    const options = "--noEmit --strict --module nodenext --target es2023 --allowImportingTsExtensions --types node";
    const tools = join(ROOT, "node_modules");
    await user.type(project, `'${tools}/.bin/tsc' ${options} --typeRoots '${tools}/@types' client.ts`);
  });

  test("dev runs a signed task, and refuses an unsigned one", async () => {
    const call = `node_modules/.bin/celery-pool call reports.statement --args '["ada", [1, 2]]' --queue reports`;
    const script = `
      env -u CELERY_POOL_SIGNING_KEY ${call} >&2
      ${call} --wait --json >result.json
      node_modules/.bin/celery-pool quarantine list --queue reports --json`;
    const quarantined = await user.besideDev(project, "node_modules/.bin/celery-pool dev pool.yaml", script);
    expect(JSON.parse(await user.type(project, "cat result.json"))).toMatchObject({ result: { totalCents: 3 } });
    expect(JSON.parse(quarantined)).toMatchObject([{ reason: "unsigned" }]);
  });
});
