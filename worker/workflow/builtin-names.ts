/** Whether a task is one of Celery's own, which lists of an app's tasks leave out. */
export function isBuiltin(name: string): boolean {
  return name.startsWith("celery.");
}
