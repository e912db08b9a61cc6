import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../../scripts/setup/paths.ts";
import { startWorker } from "../support/cli.ts";
import { examples } from "../support/doc-examples.ts";
import { makeKeys } from "../support/keys.ts";
import { TestProcess } from "../support/processes.ts";
import { spawnPython } from "../support/python.ts";
import { tempDir } from "../support/scratch.ts";
import { newRedisUrl } from "../support/shared-services.ts";

async function project(files: Record<string, string>) {
  const [url, keys] = [await newRedisUrl(), makeKeys()];
  const cwd = tempDir({ "package.json": '{"type": "module"}', ...files });
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(ROOT, join(cwd, "node_modules/celery-pool"));
  for (const name of ["zod", "@types"]) symlinkSync(join(ROOT, "node_modules", name), join(cwd, "node_modules", name));
  const signing = { CELERY_POOL_SIGNING_KEY: keys.dir, CELERY_POOL_TRUSTED_KEYS: keys.dir };
  return { cwd, env: { CELERY_BROKER_URL: url, CELERY_RESULT_BACKEND: url, ...signing } };
}

test("the examples of the tasks page compile, run, and print what they say", async () => {
  const blocks = examples("docs/tasks.md", "ts");
  const page = `${blocks.join("\n")}\nawait app.close();`;
  const definitions = blocks.filter((block) => block.includes("app.task(") || block.includes("app.use("));
  const place = await project({ "page.ts": page, "tasks.ts": definitions.join("\n").replaceAll(/^console.*/gm, "") });
  const flags = "--noEmit --strict --skipLibCheck --module nodenext --types node page.ts".split(" ");
  const compiling = new TestProcess(join(ROOT, "node_modules/.bin/tsc"), flags, place).finished();
  await startWorker({ module: "tasks.ts", ...place });
  const ran = await new TestProcess(process.execPath, ["page.ts"], place).finished();
  const promised = [...page.matchAll(/^console\.log.* \/\/ ([^,\n]*)/gm)].map(([, text]) => text);
  expect(ran.stdout.trim().split("\n"), ran.stderr).toEqual(promised);
  expect(await compiling).toMatchObject({ code: 0, stdout: "" });
});

test("the README's task is run for the Python of the README and of the migration page", async () => {
  const place = await project({ "tasks.ts": examples("README.md", "ts").join("\n") });
  const worker = await startWorker({ module: "tasks.ts", queues: ["thumbnails"], ...place });
  // Celery reads its routes at the first send, so they go between the README's app and its call.
  const script = examples("README.md", "python")
    .join("\n")
    .replace(/^(?=pending = )/m, examples("docs/migrating.md", "python").join("\n"));
  const { code, stdout, stderr } = await spawnPython(["-c", script], place).finished();
  expect([code, stdout], stderr).toEqual([0, "https://example.com/cat.png?width=320\n"]);
  await worker.until("both tasks", () => worker.logs.filter(({ msg }) => msg === "task succeeded").length === 2);
});

test("every link between pages leads somewhere, and the README lists every page", () => {
  const docs = readdirSync(join(ROOT, "docs")).filter((name) => name.endsWith(".md"));
  const read = (path: string) => readFileSync(path, "utf8");
  const anchors = (path: string) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title = ""]) =>
      title
        .toLowerCase()
        .replaceAll(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = ["README.md", "examples/README.md", ...docs.map((name) => `docs/${name}`)].flatMap((page) =>
    [...read(join(ROOT, page)).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(ROOT, dirname(page), file) : join(ROOT, page);
      return existsSync(target) && (!anchor || anchors(target).includes(anchor)) ? [] : `${page} ${link}`;
    }),
  );
  expect(broken).toEqual([]);
  expect(docs.filter((name) => !read(join(ROOT, "README.md")).includes(`(docs/${name})`))).toEqual([]);
});
