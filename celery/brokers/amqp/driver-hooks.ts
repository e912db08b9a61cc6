// The two things for which amqplib has no setting, so that this reaches into its connection.
import type { Socket } from "node:net";
import type { ChannelModel } from "amqplib";

interface Internals {
  stream: Socket;
  accept(frame: { size?: number }): void;
}

const internalsOf = (model: ChannelModel): Internals => model.connection as unknown as Internals;

/** amqplib buffers a body of any size, so this ends the connection at the size that is announced. */
export function limitMessages(model: ChannelModel, maxBytes: number): void {
  const connection = internalsOf(model);
  const accept = connection.accept.bind(connection);
  connection.accept = (frame) => {
    if ((frame.size ?? 0) > maxBytes) throw new Error(`a message is over the limit of ${maxBytes} bytes`);
    accept(frame);
  };
}

/** amqplib makes a system call for each frame. This makes one for all the frames of a turn, and delays none. */
export function joinWrites(model: ChannelModel): void {
  const { stream } = internalsOf(model);
  const write = stream.write.bind(stream);
  const uncork = (): void => stream.uncork();
  stream.write = (frame: Uint8Array): boolean => {
    if (stream.writableCorked === 0) {
      stream.cork();
      process.nextTick(uncork);
    }
    return write(frame);
  };
}
