// Node cannot ask a socket how much it still holds, so this reads it from Linux's table of all TCP sockets.
import fs from 'node:fs';
import type net from 'node:net';

const ROW = /^ *\d+: \w+:(\w{4}) \w+:(\w{4}) \w\w (\w{8}):/gm;

/** By the two ports. It is kept for one turn of the event loop, in which all waiting connections are looked at. */
let table: Map<string, number> | undefined;

/** Connections with the same two ports are added together, which can only make a stalled one seem alive. */
export function unsentBytesOf({ localPort, remotePort }: net.Socket): number | undefined {
  if (localPort === undefined) return undefined;
  if (!table) setImmediate(() => (table = undefined));
  return (table ??= readTable()).get(`${localPort} ${remotePort}`);
}

function readTable(): Map<string, number> {
  const unsent = new Map<string, number>();
  for (const file of ['/proc/net/tcp', '/proc/net/tcp6']) {
    try {
      for (const [, local, remote, bytes] of fs.readFileSync(file, 'latin1').matchAll(ROW)) {
        const ports = `${parseInt(local!, 16)} ${parseInt(remote!, 16)}`;
        unsent.set(ports, (unsent.get(ports) ?? 0) + parseInt(bytes!, 16));
      }
    } catch {
      // This is not Linux, or it has no IPv6.
    }
  }
  return unsent;
}
