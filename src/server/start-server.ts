import { serveInProcess } from './in-process.js';
import type { Server, ServerOptions } from './server.js';

/**
 * Serves in the calling process, so `edge.workers` does not apply. The environment is not read.
 * Rejects with code `CONFIG_INVALID` or `LISTEN_FAILED`.
 */
export function startServer(options: ServerOptions): Promise<Server> {
  return serveInProcess(options, new Map());
}
