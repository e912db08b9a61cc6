import { defineConfig } from "vitest/config";

// Apart from `npm test`, since these install from the npm registry and take minutes.
export default defineConfig({
  test: {
    include: ["test/install/**/*.test.ts"],
    fileParallelism: false,
    maxConcurrency: 2,
    testTimeout: 600_000,
    hookTimeout: 600_000,
  },
});
