import type { Command } from "commander";

export function register(program: Command): void {
  program
    .command("init")
    .description("write a working task project: module, unit test, Dockerfile and pool manifest")
    .argument("<dir>", "the project's folder, which also names its pool and its queue")
    .addHelpText("after", "\nExample:\n  celery-pool init thumbnails")
    .action(async (dir: string) => {
      const { writeProject } = await import("../project/write-project.ts");
      const { name, files } = await writeProject(dir);
      const folder = /^[\w./-]+$/.test(dir) ? dir : `'${dir.replaceAll("'", "'\\''")}'`;
      console.log(`Wrote the pool "${name}":\n${files.map((file) => `  ${file}\n`).join("")}`);
      console.log(`Next:\n  cd ${folder}\n  npm install\n  npm test\n  npm run dev\n`);
      console.log("Its README.md goes on from there to a cluster.");
    });
}
