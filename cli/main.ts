#!/usr/bin/env node
import module from "node:module";

// The kernel drops a signal that a container's first process has no handler for. Until a command has its own, this stops it.
if (process.pid === 1) process.on("SIGTERM", () => process.listenerCount("SIGTERM") === 1 && process.exit(143));

// Before the rest loads, so that a second start skips compiling it. Node 20 has no such cache.
(module as { enableCompileCache?(): void }).enableCompileCache?.();

// Now, so that it loads beside the command line. A watcher runs the worker in a child.
if (process.argv[2] === "worker" && !process.argv.includes("--watch"))
  (await import("../worker/spawn-thread.ts")).connectionThread();

const { run } = await import("./program.ts");
const status = await run(process.argv);
// A task module may leave timers or sockets open, so the process is ended, but only once a pipe has taken all output.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write("", done))));
process.exit(status);
