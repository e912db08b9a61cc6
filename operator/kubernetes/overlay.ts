import { isWireObject as isObject } from "../../celery/serialization/wire.ts";

/** The lists of a pod's spec whose items are matched up, and the field that they are matched by. */
const MERGE_KEYS: Record<string, string> = {
  containers: "name",
  env: "name",
  ports: "containerPort",
  volumes: "name",
  volumeMounts: "mountPath",
};

/** Lays `top` over `base`, much as `kubectl patch` would. An empty object replaces, so that a default can be dropped. */
export function overlay<T>(base: T, top: unknown, field = ""): T {
  if (top === undefined) return base;
  const key = Object.hasOwn(MERGE_KEYS, field) ? MERGE_KEYS[field] : undefined;
  if (key !== undefined && Array.isArray(base) && Array.isArray(top)) {
    const twin = (list: unknown[], item: unknown): unknown =>
      list.find((other) => isObject(other) && isObject(item) && other[key] === item[key]);
    return [...base.map((item) => overlay(item, twin(top, item))), ...top.filter((item) => !twin(base, item))] as T;
  }
  if (!isObject(base) || !isObject(top) || (field !== "" && Object.keys(top).length === 0)) return top as T;
  const names = [...new Set([...Object.keys(base), ...Object.keys(top)])];
  const merged = names.map((name) => [name, overlay(base[name], top[name], name)]);
  return Object.fromEntries(merged.filter(([, value]) => value !== null));
}

/** True when `live` says all that `wanted` does. The API server adds defaults, but never items to a list. */
export function covers(live: unknown, wanted: unknown): boolean {
  if (Array.isArray(wanted)) {
    const items = Array.isArray(live) ? live : [];
    return items.length === wanted.length && wanted.every((item, index) => covers(items[index], item));
  }
  if (!isObject(wanted)) return wanted === undefined || String(live) === String(wanted);
  return Object.entries(wanted).every(([name, value]) => covers(isObject(live) ? live[name] : undefined, value));
}
