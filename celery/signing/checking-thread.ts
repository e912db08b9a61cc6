// The entry of the thread that checks signatures beside a busy worker. It ends when there have been none for a while.
import { workerData } from "node:worker_threads";
import { CheckBoard } from "./check-board.ts";
import { ed25519 } from "./ed25519.ts";

const IDLE_MS = 20_000;

const board = new CheckBoard(workerData as SharedArrayBuffer);
let last: { publicKey: Buffer; verify(bytes: Buffer, signature: Buffer): boolean } | undefined;

for (const serial of board.serials(IDLE_MS)) {
  if (!board.take(serial)) continue;
  const { publicKey, signature, bytes } = board.read(serial);
  if (!last?.publicKey.equals(publicKey)) last = { publicKey, verify: ed25519().verifyWith(publicKey) };
  board.record(serial, last.verify(bytes, signature));
}
