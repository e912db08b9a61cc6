import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import nacl from "tweetnacl";
import { ConfigError, messageOf } from "../errors.ts";
import { privateKeyObject, publicKeyObject } from "./ed25519.ts";
import { keyIdOf } from "./keys.ts";

export interface KeyPairFiles {
  id: string;
  privatePath: string;
  publicPath: string;
}

/** Writes `NAME.key`, for its owner only, and `NAME.pub`. Never overwrites either. */
export function writeKeyPair(name: string, folder: string): KeyPairFiles {
  if (!/^\w[\w.-]{0,99}$/.test(name)) {
    throw new ConfigError("A key's name is up to 100 letters, digits, dots and dashes; choose its folder with --out");
  }
  const [privatePath, publicPath] = [join(folder, `${name}.key`), join(folder, `${name}.pub`)];
  const taken = [privatePath, publicPath].find((path) => existsSync(path));
  if (taken) throw new ConfigError(`${taken} exists, and keys are never overwritten; choose another name`);
  const { secretKey, publicKey } = nacl.sign.keyPair();
  const privatePem = privateKeyObject(secretKey.subarray(0, 32)).export({ format: "pem", type: "pkcs8" });
  let wrotePrivate = false;
  try {
    mkdirSync(folder, { recursive: true });
    writeFileSync(privatePath, privatePem, { flag: "wx", mode: 0o600 });
    wrotePrivate = true;
    writeFileSync(publicPath, publicKeyObject(publicKey).export({ format: "pem", type: "spki" }), { flag: "wx" });
  } catch (error) {
    if (wrotePrivate) rmSync(privatePath);
    throw new ConfigError(`Cannot write keys to ${folder} (${messageOf(error)}); choose another folder with --out`);
  }
  return { id: keyIdOf(Buffer.from(publicKey)), privatePath, publicPath };
}
