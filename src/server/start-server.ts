import { serveInProcess } from './in-process.js';

export interface ServerOptions {
  /** The path of a `mod_fastdfs.conf` or a `storage.conf`. */
  readonly configFile?: string;
  /** Settings by their names in the file, such as `edge.listen`. They outrank the file. */
  readonly settings?: Readonly<Record<string, string | number | boolean>>;
}

export interface Server {
  /** Of the first listener, such as `http://127.0.0.1:8888`. */
  readonly url: string;
  /** Likewise for `edge.admin_listen`, if that is set. */
  readonly adminUrl?: string;
  /** Stops accepting, and lets downloads finish for at most `graceMs` (`edge.shutdown_timeout` by default). */
  close(graceMs?: number): Promise<void>;
}

/**
 * Serves in the calling process, so `edge.workers` does not apply. The environment is not read.
 * Rejects with code `CONFIG_INVALID` or `LISTEN_FAILED`.
 */
export function startServer(options: ServerOptions): Promise<Server> {
  return serveInProcess(options, new Map());
}
