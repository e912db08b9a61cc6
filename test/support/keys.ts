import { execFileSync } from "node:child_process";
import { createHash, generateKeyPairSync } from "node:crypto";
import { join } from "node:path";
import { tempDir } from "./scratch.ts";

/** A new Ed25519 key pair, as PEM files and as bytes. */
export function makeKeys(name = "test") {
  const pair = generateKeyPairSync("ed25519");
  const privatePem = String(pair.privateKey.export({ type: "pkcs8", format: "pem" }));
  const publicPem = String(pair.publicKey.export({ type: "spki", format: "pem" }));
  const { d = "", x = "" } = pair.privateKey.export({ format: "jwk" });
  const publicKey = Buffer.from(x, "base64url");
  const dir = tempDir({ [`${name}.key`]: privatePem, [`${name}.pub`]: publicPem });
  return {
    dir,
    privateFile: join(dir, `${name}.key`),
    publicFile: join(dir, `${name}.pub`),
    privatePem,
    publicPem,
    seed: Buffer.from(d, "base64url"),
    publicKey,
    id: createHash("sha256").update(publicKey).digest("hex").slice(0, 16),
  };
}

export type TestKeys = ReturnType<typeof makeKeys>;

/** A new authority, and a certificate from it that serves `localhost` as a server and as a client. */
export function makeCertificates() {
  const dir = tempDir();
  const request = (args: string) =>
    execFileSync("openssl", `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 ${args}`.split(" "), {
      cwd: dir,
      stdio: "pipe",
    });
  request("-subj /CN=test-authority -keyout ca.key -out ca.crt -addext keyUsage=keyCertSign");
  request(
    "-subj /CN=localhost -keyout tls.key -out tls.crt -CA ca.crt -CAkey ca.key " +
      "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE",
  );
  return { dir, ca: join(dir, "ca.crt"), cert: join(dir, "tls.crt"), key: join(dir, "tls.key") };
}
