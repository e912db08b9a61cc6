import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { tempDir } from "../support/scratch.ts";
import { pack, USERS } from "./user.ts";

let celeryPool: string;

beforeAll(async () => {
  const prefix = tempDir();
  await USERS[0].type(prefix, `npm install --global --prefix . '${await pack()}'`);
  celeryPool = join(prefix, "bin/celery-pool");
});

async function init(user: (typeof USERS)[number]) {
  const parent = tempDir();
  await user.type(parent, `'${celeryPool}' init first-tasks`);
  const project = join(parent, "first-tasks");
  const [call] = /celery-pool call .*/.exec(readFileSync(join(project, "README.md"), "utf8")) ?? [];
  return { project, call };
}

test("a new project runs at once, before any npm install", async () => {
  const { project, call } = await init(USERS[0]);
  const output = await USERS[0].besideDev(
    project,
    `'${celeryPool}' dev pool.yaml`,
    `'${join(celeryPool, "..")}'/${call}`,
  );
  expect(output.trim()).toBe("5");
});

test.concurrent.for(USERS)("on Node $node, a new project does what its README says", async (user) => {
  const { project, call } = await init(user);
  await user.type(project, "npm install; npm run types");
  expect(await user.type(project, "NO_COLOR=1 npm test")).toMatch(/Tests +2 passed/);
  expect((await user.besideDev(project, "npm run dev", `npx ${call}`)).trim()).toBe("5");
});
