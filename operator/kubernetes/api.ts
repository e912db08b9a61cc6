import { Agent as HttpAgent, request as httpRequest, type IncomingMessage } from "node:http";
import { Agent as HttpsAgent, request as httpsRequest, type RequestOptions } from "node:https";
import { text } from "node:stream/consumers";
import type { KubeConfig } from "@kubernetes/client-node";
import { CeleryError, ConfigError, ConnectionError, messageOf } from "../../celery/errors.ts";
import { API_VERSION, PLURAL } from "../pool/pool.ts";

/** The name under which the API server records our writes. */
export const FIELD_MANAGER = "celery-pool";
const CREDENTIALS_LIFE_MS = 30_000;

const GROUPS = {
  pods: "api/v1",
  secrets: "api/v1",
  events: "api/v1",
  deployments: "apis/apps/v1",
  horizontalpodautoscalers: "apis/autoscaling/v2",
  leases: "apis/coordination.k8s.io/v1",
  [PLURAL]: `apis/${API_VERSION}`,
};
export type Resource = keyof typeof GROUPS;

/** Without a namespace, the path is that of the whole cluster. */
export function pathOf(resource: Resource, namespace: string | undefined, ...rest: string[]): string {
  const parts = [...(namespace === undefined ? [] : ["namespaces", namespace]), resource, ...rest];
  return `/${GROUPS[resource]}/${parts.map(encodeURIComponent).join("/")}`;
}

export function selectorOf(labels: Record<string, string>): string {
  return Object.entries(labels)
    .map((label) => label.join("="))
    .join();
}

/** The API server answered, and said no. */
export class ApiError extends CeleryError {
  override name = "ApiError";
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** For `catch`: these statuses give undefined, and anything else is thrown on. */
export function tolerate(...statuses: number[]): (error: unknown) => undefined {
  return (error) => {
    if (error instanceof ApiError && statuses.includes(error.status)) return undefined;
    throw error;
  };
}

export interface ApiOptions {
  /** Calls beyond this many wait their turn. */
  connections: number;
  timeoutMs: number;
  /** Asked just before each write leaves. A Lease does not fence, so a leader that is late must stop by itself. */
  mayWrite?: () => boolean;
  onResponse?: (method: string, code: string) => void;
}

/**
 * Calls to the API server, with the client library's kubeconfig and credentials. Its own typed calls have no deadline
 * and shake hands anew each time, so these go over connections that stay open.
 */
export class Api {
  readonly #config: KubeConfig;
  readonly #options: ApiOptions;
  readonly #server: string;
  readonly #agent: HttpAgent;
  #credentials: { options: Promise<RequestOptions>; until: number } | undefined;

  constructor(config: KubeConfig, options: ApiOptions) {
    const server = config.getCurrentCluster()?.server;
    if (!server)
      throw new ConfigError("The kubeconfig has no current cluster; choose one with kubectl config use-context");
    this.#config = config;
    this.#options = options;
    this.#server = server.replace(/\/$/, "");
    const Agent = server.startsWith("https:") ? HttpsAgent : HttpAgent;
    this.#agent = new Agent({ keepAlive: true, maxSockets: options.connections, timeout: 30_000 });
  }

  get<T>(path: string, query: Record<string, string> = {}): Promise<T> {
    return this.#call("GET", `${path}?${new URLSearchParams(query)}`);
  }

  create<T>(path: string, body: object): Promise<T> {
    return this.#call("POST", path, body);
  }

  replace<T>(path: string, body: object): Promise<T> {
    return this.#call("PUT", path, body);
  }

  /** A list is a JSON Patch, and an object a merge patch. */
  patch<T>(path: string, body: object): Promise<T> {
    return this.#call("PATCH", path, body, `application/${Array.isArray(body) ? "json" : "merge"}-patch+json`);
  }

  close(): void {
    this.#agent.destroy();
  }

  async #call<T>(method: string, path: string, body?: object, type = "application/json"): Promise<T> {
    let status: number;
    let answer: string;
    try {
      const response = await this.#send(method, path, body && JSON.stringify(body), type);
      [status, answer] = [response.statusCode ?? 0, await text(response)];
    } catch (error) {
      this.#credentials = undefined;
      this.#options.onResponse?.(method, "error");
      throw new ConnectionError(`A call to the Kubernetes API failed: ${messageOf(error)}`, { cause: error });
    }
    this.#options.onResponse?.(method, String(status));
    if (status >= 200 && status < 300) return JSON.parse(answer);
    if (status === 401) this.#credentials = undefined;
    throw new ApiError(status, explanation(answer) ?? `The Kubernetes API answered ${status}`);
  }

  async #send(method: string, path: string, body: string | undefined, type: string): Promise<IncomingMessage> {
    const credentials = await this.#authenticate();
    const { timeoutMs, mayWrite } = this.#options;
    const headers = {
      ...credentials.headers,
      accept: "application/json",
      "content-type": type,
      "user-agent": FIELD_MANAGER,
    };
    // A proxy in the kubeconfig needs the library's own agent.
    const agent = this.#config.getCurrentCluster()?.proxyUrl ? credentials.agent : this.#agent;
    const send = this.#server.startsWith("https:") ? httpsRequest : httpRequest;
    return new Promise((resolve, reject) => {
      const request = send(this.#server + path, { ...credentials, agent, method, headers }, resolve);
      request.on("error", reject).once("socket", () => {
        if (body !== undefined && mayWrite?.() === false)
          return void request.destroy(new Error("no longer the leader"));
        const timer = setTimeout(() => request.destroy(new Error(`no answer in ${timeoutMs / 1000} s`)), timeoutMs);
        request.once("close", () => clearTimeout(timer)).end(body);
      });
    });
  }

  #authenticate(): Promise<RequestOptions> {
    if (this.#credentials === undefined || this.#credentials.until < Date.now()) {
      const options: RequestOptions = {};
      const filled = this.#config.applyToHTTPSOptions(options).then(() => options);
      this.#credentials = { options: filled, until: Date.now() + CREDENTIALS_LIFE_MS };
    }
    return this.#credentials.options;
  }
}

function explanation(answer: string): string | undefined {
  try {
    const { message } = JSON.parse(answer);
    return typeof message === "string" ? message.slice(0, 800) : undefined;
  } catch {
    return undefined;
  }
}
