import { createRequire } from "node:module";
import { Celery, currentTask } from "celery-pool";

const load = createRequire(import.meta.url);

if (process.env.WITH_SDK) {
  const { NodeTracerProvider, SimpleSpanProcessor } = load("@opentelemetry/sdk-trace-node");
  const exporter = {
    export(spans, done) {
      for (const span of spans) {
        const { name, parentSpanContext } = span;
        console.log(JSON.stringify({ msg: "span", name, ...span.spanContext(), parent: parentSpanContext?.spanId }));
      }
      done({ code: 0 });
    },
    async shutdown() {},
  };
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
}

export const app = new Celery();

const leaf = app.task("leaf", () => ({
  traceparent: currentTask().headers.traceparent,
  apiLoaded: Object.keys(load.cache).some((path) => path.includes("@opentelemetry")),
}));

app.task("branch", async () => {
  currentTask().log.info("inside");
  return (await leaf.delay()).id;
});
