import { createRequire } from "node:module";

export const VERSION: string = createRequire(import.meta.url)("celery-pool/package.json").version;
