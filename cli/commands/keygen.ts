import type { Command } from "commander";
import { example } from "../flags.ts";
import { printJson } from "../output.ts";

export function register(program: Command): void {
  program
    .command("keygen")
    .description("Write a new Ed25519 key pair as NAME.key and NAME.pub; nothing is overwritten")
    .argument("<name>", "who will sign with it, such as web")
    .option("-o, --out <dir>", "the folder for the two files", ".")
    .option("--json", "print the key's id and paths as JSON")
    .addHelpText("after", example("keygen web --out keys"))
    .action(async (name: string, flags: { out: string; json?: boolean }) => {
      const { writeKeyPair } = await import("../../celery/signing/keygen.ts");
      const { id, privatePath, publicPath } = writeKeyPair(name, flags.out);
      if (flags.json) return printJson({ id, privatePath, publicPath });
      console.log(`Made the key ${id}.
  ${privatePath}  is secret: give it to the sender as CELERY_POOL_SIGNING_KEY
  ${publicPath}  is public: give it to workers as CELERY_POOL_TRUSTED_KEYS`);
    });
}
