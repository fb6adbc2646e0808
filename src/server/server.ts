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
