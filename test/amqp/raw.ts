// RabbitMQ as another client sees it, and as the wire shows it.
import { once } from "node:events";
import { createRequire } from "node:module";
import { type AddressInfo, createConnection, createServer } from "node:net";
import { dirname, join } from "node:path";
import { connect } from "amqplib";
import { cleanUp } from "../support/cleanup.ts";

const require = createRequire(import.meta.url);
const driverFile = (name: string) => require(join(dirname(require.resolve("amqplib")), "lib", name));

export const codec = driverFile("codec.js");

export async function rawChannel(url: string) {
  const connection = await connect(url.replace(/\/\/$/, "/"), { noDelay: true });
  connection.on("error", () => {});
  cleanUp(() => connection.close().catch(() => {}));
  return (await connection.createConfirmChannel()).on("error", () => {});
}

/** A proxy that notes each AMQP method that passes, in either direction. */
export async function startWiretap(url: string) {
  const { parseFrame, decodeFrame } = driverFile("frame.js");
  const { info } = driverFile("defs.js");
  // biome-ignore lint/suspicious/noExplicitAny: each method has its own fields
  const methods: { name: string; fields: any }[] = [];
  const reader = (skip: number) => {
    let bytes = Buffer.alloc(0);
    return (chunk: Buffer) => {
      bytes = Buffer.concat([bytes, chunk]).subarray(skip);
      skip = 0;
      for (let frame = parseFrame(bytes, 0); frame; frame = parseFrame(bytes, 0)) {
        bytes = frame.rest;
        if (frame.type !== 1) continue;
        const { id, fields } = decodeFrame(frame);
        methods.push({ name: info(id).name, fields });
      }
    };
  };
  const { port } = new URL(url);
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = createConnection({ port: Number(port), host: "127.0.0.1", noDelay: true });
    client.on("data", reader(8)).on("error", () => upstream.destroy());
    upstream.on("data", reader(0)).on("error", () => client.destroy());
    client.pipe(upstream).pipe(client);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  cleanUp(() => void server.close());
  return {
    url: url.replace(`:${port}/`, `:${(server.address() as AddressInfo).port}/`),
    methods,
    fieldsOf: (name: string) => methods.filter((method) => method.name === name).map(({ fields }) => fields),
  };
}
