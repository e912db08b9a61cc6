import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    exclude: ["test/cluster/**", "test/slow/**", "test/install/**", "test/interop/**", "**/node_modules/**"],
    globalSetup: "test/support/global-setup.ts",
    // Most tests wait on other processes, so more files than cores can run at once.
    maxWorkers: 4,
    testTimeout: 90_000,
    hookTimeout: 180_000,
  },
});
