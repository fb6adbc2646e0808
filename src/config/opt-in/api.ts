export interface ApiRules {
  readonly jwtSecret: Buffer;
  readonly backend: 'fastdfs' | 'local' | 's3' | 'hybrid';
  /** Where uploads go. Absent means the tracker's choice, or for `local` the first group. */
  readonly group?: string;
  /** Holds the embedded state and the spool. It may not exist yet. */
  readonly directory: string;
  readonly redisUrl?: string;
  readonly maxFileBytes: number;
  /** For the chunks of all unfinished uploads together. */
  readonly spoolBytes: number;
  /** Absent means half of it, or more for an owner's only upload. */
  readonly spoolBytesPerOwner?: number;
  /** Whether a name and a size are enough for a client to skip stored chunks. */
  readonly resumesByName: boolean;
  /** How long an upload is kept after its last chunk. */
  readonly uploadTtlMs: number;
  /** In lower case and without the leading dot. Absent when any will do. */
  readonly allowedExtensions?: readonly string[];
  readonly deniedExtensions: readonly string[];
  /** With no final slash. If absent, URLs use each request's `Host`. */
  readonly publicUrl?: string;
  /** Request bodies being read at once, per worker. */
  readonly maxUploads: number;
  readonly maxUploadsPerOwner: number;
}
