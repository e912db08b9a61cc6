import { ConfigError } from "../errors.ts";
import type { TaskHost } from "./context.ts";
import type { TaskDefinition } from "./definition.ts";
import { Execution, type Middleware } from "./execution.ts";

export type LifecycleHook = () => unknown;

/** An app's tasks, and the code that runs around them. */
export class Registry {
  readonly tasks = new Map<string, TaskDefinition>();
  readonly middleware: Middleware[] = [];
  readonly startup: LifecycleHook[] = [];
  readonly shutdown: LifecycleHook[] = [];

  add(definition: TaskDefinition): void {
    const { name } = definition.profile;
    if (this.tasks.has(name)) throw new ConfigError(`Two tasks are named ${name}; rename one`);
    this.tasks.set(name, definition);
  }

  /** The worker comes through here, so that a task runs on the copy of this package that defined it. */
  prepare(name: string, text: string, host: TaskHost): Execution {
    const definition = this.tasks.get(name);
    if (!definition)
      throw new ConfigError(`There is no task ${name}; has the module changed since the worker started?`);
    return new Execution(definition, text, host);
  }
}
