import type { KubernetesObject, V1Deployment, V1DeploymentSpec, V1Pod } from "@kubernetes/client-node";
import { GROUP } from "../pool/pool.ts";
import type { PoolStatus } from "../pool/status.ts";

export const DELETION_COST = "controller.kubernetes.io/pod-deletion-cost";
export const DRAIN_RECORD = `${GROUP}/draining`;

/** A pool as the API server holds it. Its spec is checked again before use, since the CRD may be of another version. */
export interface PoolObject extends KubernetesObject {
  spec?: { targetRef?: { name?: string } };
  status?: PoolStatus;
}

export interface PoolView {
  namespace: string;
  name: string;
  uid: string;
  generation: number;
  resourceVersion: string;
  createdAt: number;
  deletedAt: number | undefined;
  finalizers: string[];
  /** The name of the Deployment that it scales. */
  deployment: string;
  adopts: boolean;
  spec: unknown;
  status: PoolStatus;
}

export function viewPool({ metadata = {}, spec, status = {} }: PoolObject): PoolView {
  const { namespace = "", name = "", uid = "", generation = 0, resourceVersion = "", finalizers = [] } = metadata;
  return {
    ...{ namespace, name, uid, generation, resourceVersion, finalizers, spec, status },
    createdAt: timeOf(metadata.creationTimestamp) ?? 0,
    deletedAt: timeOf(metadata.deletionTimestamp),
    deployment: spec?.targetRef?.name ?? name,
    adopts: spec?.targetRef !== undefined,
  };
}

export interface DeploymentView {
  namespace: string;
  name: string;
  uid: string;
  resourceVersion: string;
  /** The uid of the object that controls it. */
  owner: string | undefined;
  labels: Record<string, string>;
  annotations: Record<string, string>;
  replicas: number;
  /** The programs that the API server names as having set the count. */
  replicaWriters: string[];
  templateWriters: string[];
  spec: V1DeploymentSpec | undefined;
  /** Why it cannot create pods, such as a quota. */
  failure: string | undefined;
}

export function viewDeployment({ metadata = {}, spec, status = {} }: V1Deployment): DeploymentView {
  const { namespace = "", name = "", uid = "", resourceVersion = "", labels = {}, annotations = {} } = metadata;
  const writersOf = (field: string): string[] =>
    (metadata.managedFields ?? [])
      .filter(({ fieldsV1 }) => `f:${field}` in ((fieldsV1 as Record<string, object> | undefined)?.["f:spec"] ?? {}))
      .map(({ manager }) => manager ?? "");
  return {
    ...{ namespace, name, uid, resourceVersion, labels, annotations, spec },
    owner: metadata.ownerReferences?.find(({ controller }) => controller)?.uid,
    replicas: spec?.replicas ?? 0,
    replicaWriters: writersOf("replicas"),
    templateWriters: writersOf("template"),
    failure: status.conditions?.find(({ type, status }) => type === "ReplicaFailure" && status === "True")?.message,
  };
}

export interface PodView {
  name: string;
  resourceVersion: string;
  deployment: string;
  replicaSet: string;
  ready: boolean;
  terminating: boolean;
  /** When its newest container started, or undefined while none runs. */
  runningSince: number | undefined;
  deletionCost: string | undefined;
  drainRecord: string | undefined;
  /** Why it cannot run, in the kubelet's or the scheduler's word. */
  failure: string | undefined;
}

const WAITING_NORMALLY = ["ContainerCreating", "PodInitializing"];

/** Undefined for a pod that has ended, or that no Deployment made. */
export function viewPod({ metadata = {}, status = {} }: V1Pod): PodView | undefined {
  const replicaSet = metadata.ownerReferences?.find(
    ({ controller, kind }) => controller && kind === "ReplicaSet",
  )?.name;
  const suffix = `-${metadata.labels?.["pod-template-hash"]}`;
  if (!replicaSet?.endsWith(suffix) || status.phase === "Succeeded" || status.phase === "Failed") return undefined;
  const states = (status.containerStatuses ?? []).map(({ state }) => state ?? {});
  const starts = states.flatMap(({ running }) => (running ? [timeOf(running.startedAt) ?? 0] : []));
  const waiting = states
    .map(({ waiting }) => waiting?.reason)
    .find((reason) => reason && !WAITING_NORMALLY.includes(reason));
  const crashed = states.some(({ terminated }) => terminated?.exitCode) ? "CrashLoopBackOff" : undefined;
  return {
    name: metadata.name ?? "",
    resourceVersion: metadata.resourceVersion ?? "",
    deployment: replicaSet.slice(0, -suffix.length),
    replicaSet,
    ready: status.conditions?.some(({ type, status }) => type === "Ready" && status === "True") ?? false,
    terminating: metadata.deletionTimestamp !== undefined,
    runningSince: starts.length === 0 ? undefined : Math.max(...starts),
    deletionCost: metadata.annotations?.[DELETION_COST],
    drainRecord: metadata.annotations?.[DRAIN_RECORD],
    failure: waiting ?? crashed ?? status.conditions?.find(({ reason }) => reason === "Unschedulable")?.reason,
  };
}

/** True when `version` is `written` or a later one: the copy in memory has caught up with a write of ours. */
export function hasCaughtUp(version: string, written: string): boolean {
  return version.length > written.length || (version.length === written.length && version >= written);
}

// The library's types say Date, but what the server sends is text.
function timeOf(time: Date | string | undefined): number | undefined {
  return time ? new Date(time).getTime() : undefined;
}
