import { Celery, currentTask } from "celery-pool";

// The broker, the result backend and the keys come from the environment, which the pool sets.
export const app = new Celery();

// From Python: app.send_task("tasks.add", [2, 3], queue="my-tasks")
export const add = app.task("tasks.add", (x: number, y: number) => x + y);

// A task may run twice, as when its pod's node fails, so it should be safe to repeat.
export const countWords = app.task("tasks.count_words", { timeLimit: "30s" }, async (text: string) => {
  const words = text.match(/\S+/g) ?? [];
  currentTask().log.info({ words: words.length }, "counted");
  return words.length;
});
