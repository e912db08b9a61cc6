import { defineConfig } from "vitest/config";
import main from "./vitest.config.ts";

// `npm run test:interop`: Flower in a browser, older versions of Celery, and clients in Go and JavaScript.
export default defineConfig({
  test: { ...main.test, include: ["test/interop/*.test.ts"], exclude: [], maxWorkers: 2 },
});
