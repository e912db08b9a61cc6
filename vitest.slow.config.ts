import { defineConfig } from "vitest/config";

// `npm run test:slow`: the promises that take minutes to see.
export default defineConfig({
  test: {
    include: ["test/slow/**/*.test.ts"],
    globalSetup: "test/support/global-setup.ts",
    maxWorkers: 2,
    testTimeout: 600_000,
    hookTimeout: 180_000,
  },
});
