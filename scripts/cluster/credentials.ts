import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { API_ADDRESS, KUBECONFIG, LIVE, NODE_ADDRESS } from "./layout.ts";
import { run } from "./run.ts";

const PKI = join(LIVE, "pki");

/** Makes a certificate authority for this run, the API server's certificate, and an administrator's kubeconfig. */
export async function writeCredentials(): Promise<void> {
  mkdirSync(PKI, { mode: 0o700 });
  await certify("ca", "/CN=celery-pool test cluster", []);
  const leaf = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"];
  const names = `subjectAltName=IP:${API_ADDRESS},IP:${NODE_ADDRESS},DNS:kubernetes.default.svc`;
  await certify("server", "/CN=kube-apiserver", [...leaf, "-addext", names]);
  await certify("admin", "/O=system:masters/CN=admin", leaf);
  await certify("service-accounts", "/CN=service-accounts", []);

  const name = "celery-pool-test";
  const cluster = { server: `https://${API_ADDRESS}`, "certificate-authority": join(PKI, "ca.crt") };
  const user = { "client-certificate": join(PKI, "admin.crt"), "client-key": join(PKI, "admin.key") };
  const kubeconfig = {
    apiVersion: "v1",
    kind: "Config",
    clusters: [{ name, cluster }],
    users: [{ name, user }],
    contexts: [{ name, context: { cluster: name, user: name } }],
    "current-context": name,
  };
  writeFileSync(KUBECONFIG, JSON.stringify(kubeconfig, null, 2), { mode: 0o600 });
}

async function certify(name: string, subject: string, options: string[]): Promise<void> {
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", `${name}.key`];
  await run(["openssl", "req", "-x509", ...key, "-out", `${name}.crt`, "-days", "365", "-subj", subject, ...options], {
    cwd: PKI,
  });
}
