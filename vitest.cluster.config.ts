import { defineConfig } from "vitest/config";

// `npm run test:cluster` runs this inside the test cluster's network namespace.
export default defineConfig({
  test: {
    include: ["test/cluster/**/*.test.ts"],
    globalSetup: "test/cluster/support/global-setup.ts",
    // Files install operators of their own and restart shared services.
    fileParallelism: false,
    testTimeout: 300_000,
    hookTimeout: 300_000,
  },
});
